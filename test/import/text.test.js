import { gzipSync } from 'node:zlib';
import iconv from 'iconv-lite';
import { describe, expect, test } from 'vitest';
import { keyword, uuid } from '../../dist/src/index.js';
import { Decoder } from '../../dist/src/import/formats/decoder.js';
import { parseEdn } from '../../dist/src/import/formats/edn.js';
import { parseJson } from '../../dist/src/import/formats/json.js';
import { decodeText, readText } from '../../dist/src/import/formats/read-text.js';

describe('text', () => {
  const TEXT = 'city,price\nZürich,5 €\n';

  test.each(['utf-8', 'utf-16le', 'utf-16be', 'windows-1252'])('%s is recognised', (encoding) => {
    for (const addBOM of [false, true]) {
      const bytes = iconv.encode(TEXT, encoding, { addBOM });
      expect(decodeText(bytes)).toBe(TEXT);
      expect(decodeText(gzipSync(bytes))).toBe(TEXT);
      const decoder = new Decoder(bytes);
      const pieces = [...bytes].map((byte, i) => decoder.write(Buffer.of(byte), i === bytes.length - 1));
      expect(pieces.join('')).toBe(TEXT);
    }
  });

  test('another script is refused until its encoding is named', () => {
    const bytes = iconv.encode('city\nМосква', 'windows-1251');
    expect(() => decodeText(bytes)).toThrow(/line 2: .*--encoding/);
    expect(decodeText(bytes, 'windows-1251')).toBe('city\nМосква');
  });

  test('what cannot be read is refused with the cause', async () => {
    const damaged = Buffer.concat([Buffer.from(TEXT), Buffer.of(0xff)]);
    expect(() => decodeText(damaged)).toThrow('line 3: the text is not valid UTF-8');
    expect(() => decodeText(gzipSync(TEXT).subarray(0, 20))).toThrow('cut short');
    expect(() => decodeText(Buffer.from('PK\x03\x04'))).toThrow('save the sheet as CSV');
    expect(() => decodeText(Buffer.from(TEXT), 'klingon')).toThrow('unknown encoding');
    await expect(readText('no-such.edn')).rejects.toThrow('cannot read "no-such.edn": there is no such file');
  });
});

describe('data', () => {
  test('JSON keeps every digit of an integer', () => {
    expect(parseJson('{"a": [9007199254740993, -9007199254740992, 1.5e3, "x\\n", null, {}]}')).toEqual({
      a: [9007199254740993n, -9007199254740992, 1500, 'x\n', null, {}],
    });
  });

  test('EDN gives values, arrays and objects', () => {
    const id = '6f9619ff-8b86-d011-b42d-00c04fc964ff';
    const text = `{:a/b #{1 2.5}, "c" (nil true :k)} ; a comment
      #_ #_ 1 2 [#inst "2025-03-14" #uuid "${id}" #bytes "AP8=" 9007199254740993 #_ 3] #:user{:name "A\\"na"}`;
    expect(parseEdn(text)).toEqual([
      { ':a/b': [1, 2.5], c: [null, true, keyword('k')] },
      [new Date('2025-03-14'), uuid(id), Uint8Array.of(0, 255), 9007199254740993n],
      { ':user/name': 'A"na' },
    ]);
  });

  test.each([
    [parseJson, '[1,\n 2,]', 'line 2, column 4: expected a JSON value'],
    [parseJson, '['.repeat(10_000), 'nests deeper'],
    [parseEdn, '[1\n {:a 1', 'line 2, column 2: this is never closed'],
    [parseEdn, '[ana]', 'line 1, column 2: "ana" is not a value'],
    [parseEdn, '[1)', 'line 1, column 3: expected a value'],
    [parseEdn, '{:a}', 'a key without a value'],
  ])('a fault is named by its place (%#)', (parse, text, message) => {
    expect(() => parse(text)).toThrow(message);
  });
});
