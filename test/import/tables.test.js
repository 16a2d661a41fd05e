import { gzipSync } from 'node:zlib';
import { parse } from 'csv-parse/sync';
import fc from 'fast-check';
import iconv from 'iconv-lite';
import { describe, expect, test } from 'vitest';
import { DelimitedSplitter } from '../../dist/src/import/formats/csv-splitter.js';
import { keyword, uuid } from '../../dist/src/index.js';
import { imported } from './import.js';

describe('a table gives the same facts however it was saved', () => {
  const CLEAN = 'id,Home City,pay,since\n1,Zürich,1234.5,2025-03-14\n2,"Bern, BE",-7.25,2024-11-02\n';
  const GERMAN = 'id;Home City;pay;since\n1;Zürich;1.234,50;14.03.2025\n2;Bern, BE;-7,25;02.11.2024\n';

  test('the clean one', async () => {
    const { facts, attributes } = await imported('Staff.csv', CLEAN, { id: 'ID' });
    expect(facts.slice(0, 4)).toEqual([
      [1, ':staff/id', 1],
      [1, ':staff/home-city', 'Zürich'],
      [1, ':staff/pay', 1234.5],
      [1, ':staff/since', new Date('2025-03-14')],
    ]);
    expect(attributes.map(({ type, values }) => `${values} ${type}`)).toEqual([
      '2 integer',
      '2 string',
      '2 number',
      '2 instant',
    ]);
  });

  test.each(
    Object.entries({
      'a byte-order mark': `\ufeff${CLEAN}`,
      'UTF-16': iconv.encode(CLEAN, 'utf-16be'),
      'Windows-1252': iconv.encode(CLEAN, 'windows-1252'),
      gzip: gzipSync(CLEAN),
      CRLF: CLEAN.replaceAll('\n', '\r\n'),
      CR: CLEAN.replaceAll('\n', '\r'),
      'no last line end': CLEAN.trim(),
      'semicolons and decimal commas': GERMAN,
      tabs: GERMAN.replaceAll(';', '\t'),
      "Excel's hint": `sep=;\n${GERMAN}`,
      'a title': `Staff\n${CLEAN}`,
      'a padded title': `Staff,,,\n,,,\n${CLEAN}`,
      'a title with a comma': `Staff, March 2025\n\n${GERMAN}`,
      comments: `# made today, by hand\n${CLEAN}`,
      'groups of columns': `Who,,What,\n${CLEAN}`,
      'empty rows': CLEAN.replaceAll('\n', '\n\n,,,\n  \n'),
      'a delimiter after each row': CLEAN.replaceAll('\n', ',\n'),
      'spaces around cells': GERMAN.replaceAll(';', ' ; '),
      'the header twice': CLEAN.replace('\n2', '\nid,Home City,pay,since\n2'),
      "an accountant's numbers": CLEAN.replace('1234.5', '"1,234.50"').replace('-7.25', '(7.25)'),
      'American dates': CLEAN.replace('2025-03-14', '3/14/2025').replace('2024-11-02', '11/2/2024'),
      'names of months': CLEAN.replace('2025-03-14', '"March 14, 2025"').replace('2024-11-02', '02-Nov-24'),
    }),
  )('with %s', async (_, content) => {
    expect((await imported('a.csv', content)).facts).toEqual((await imported('a.csv', CLEAN)).facts);
  });
});

describe('a column', () => {
  const column = (cells, options) =>
    imported('t.csv', `k;v\n${cells.map((cell) => `k;${cell}\n`).join('')}`, options);
  const values = async (cells, options) =>
    (await column(cells, options)).facts.filter(([, name]) => name === ':t/v').map(([, , value]) => value);
  const UUID = '6f9619ff-8b86-d011-b42d-00c04fc964ff';

  test.each([
    [
      ['1', '2.5', '1e3', ''],
      [1, 2.5, 1000],
    ],
    [
      ['9007199254740993', '-1'],
      [9007199254740993n, -1],
    ],
    [
      ['1.234', '1.5'],
      [1.234, 1.5],
    ],
    [
      ['1.234', '1,5'],
      [1234, 1.5],
    ],
    [['1', 'NA', 'null'], [1]],
    [
      ['TRUE', 'false'],
      [true, false],
    ],
    [[UUID], [uuid(UUID)]],
    [
      ['03/04/2025', '13/04/2025 1:30 PM'],
      [new Date('2025-04-03'), new Date('2025-04-13T13:30Z')],
    ],
    [['2025-03-14T09:30:00.25+01:00'], [new Date('2025-03-14T08:30:00.250Z')]],
  ])('of %j is inferred as a whole', async (cells, expected) => {
    expect(await values(cells)).toEqual(expected);
  });

  test.each([
    ['12', '007'],
    ['1', '123456789012345678901234567890'],
    ['0.12345678901234567890123'],
    ['+41441234567'],
    ['192.168.100.200'],
    ['1.2.10'],
    ['1e999'],
    ['NA', 'CH'],
    ['2025-02-28', '2025-02-30'],
    ['13/01/2025', '01/13/2025'],
    ['$5', '$7'],
  ])('with %s stays text, and loses nothing', async (...cells) => {
    expect(await values(cells)).toEqual(cells);
  });

  test.each([
    [['007', '$1,200.50'], 'number', [7, 1200.5]],
    [['1', '2'], 'string', ['1', '2']],
    [['yes', 'N'], 'boolean', [true, false]],
    [['open'], 'keyword', [keyword('open')]],
    [['7', '007'], 'ref', [7, '007']],
    [['1'], 'skip', []],
  ])('of %j can be declared %s', async (cells, type, expected) => {
    expect(await values(cells, { type: [['V', type]] })).toEqual(expected);
  });

  test('that is ambiguous is refused with the option that settles it', async () => {
    await expect(values(['01/01/2025', '03/04/2025'])).rejects.toThrow(
      /line 3: "03\/04\/2025" .* --dates dmy for 2025-04-03, --dates mdy for 2025-03-04/,
    );
    expect(await values(['03/04/2025'], { dates: 'mdy' })).toEqual([new Date('2025-03-04')]);
    await expect(values(['1.234'])).rejects.toThrow('--decimal point for 1.234, --decimal comma for 1234');
    expect(await values(['1.234'], { decimal: ',' })).toEqual([1234]);
    await expect(imported('t.csv', 'k,v\nk,"1,234"')).rejects.toThrow('ambiguous');
  });

  test('is settled by the other columns, or by commas between cells', async () => {
    expect((await imported('t.csv', 'v;w\n1.234;2,5')).facts[0][2]).toBe(1234);
    expect((await imported('t.csv', 'v,w\n1.234,x')).facts[0][2]).toBe(1.234);
  });

  test('that one cell makes text is pointed out', async () => {
    expect((await column(['1', '2', 'unknown'])).notes).toContainEqual(
      expect.stringContaining('"unknown" on line 4'),
    );
    expect(await values(['1', '2', 'unknown'], { missing: ['unknown'] })).toEqual([1, 2]);
  });
});

describe('bad rows', () => {
  const TEXT = 'id,n\r\n1,"two\r\nlines"\r\n2\r\n3,"open\r\n4,"x"\r\n,y\r\n5,6,7\r\n';

  test('are named by line', async () => {
    await expect(imported('t.csv', TEXT, { id: 'id' })).rejects.toThrow(
      /4 bad rows\n.*line 4: .*1 cell.*\n.*line 5: .*quote.*\n.*line 7: .*nothing.*\n.*line 8: .*3 cells/,
    );
  });

  test('can be skipped, and then have no say in the types', async () => {
    const { facts, skipped } = await imported('t.csv', TEXT, { id: 'id', skipBadRows: true });
    expect([skipped, facts.map(([, , value]) => value)]).toEqual([4, [1, 'two\nlines', 4, 'x']]);
    expect((await imported('t.csv', 'id,n\n1,2\n,x', { id: 'id', skipBadRows: true })).facts[1][2]).toBe(2);
  });

  test.each([
    ['id,n\n1,x', { type: [['n', 'integer']] }, 'line 2: "x" in the column "n" is not of the type integer'],
    ['id,tags\n1,a;b\n2,c;d\n3,e;f,g', {}, 'line 4: the row has 3 cells'],
    ['iata,n\n1,2', { id: 'itaa' }, 'did you mean iata?'],
    ['Name,name\na,b', {}, 'would be one attribute'],
    ['1,2\n3,4', {}, 'Name the 2 columns with --columns'],
    ['name\nSmith, John', {}, 'line 2: the row has 2 cells'],
    ['\n', {}, 'it is empty'],
  ])('%j is refused', async (text, options, message) => {
    await expect(imported('t.csv', text, options)).rejects.toThrow(message);
  });
});

test('an edge list needs no header', async () => {
  const options = { columns: ['a', 'b'], delimiter: ' ', edge: ['a', 'b'] };
  expect((await imported('link.txt', '# a graph\n1  2\n2 007\n', options)).facts).toEqual([
    [1, ':link', 2],
    [2, ':link', '007'],
  ]);
});

test('between tabs, a stray quote is text', async () => {
  expect((await imported('t.tsv', 'a\tb\n"Weird" Al\t"open\n')).facts.map(([, , value]) => value)).toEqual([
    '"Weird" Al',
    '"open',
  ]);
});

test('cells are those of another parser, wherever the text is cut in pieces', () => {
  const cell = fc.string({ unit: fc.constantFrom(...'a,"\n;'), maxLength: 5 });
  const write = (text) => (/[,"\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
  fc.assert(
    fc.property(fc.array(fc.tuple(cell, cell)), fc.integer({ min: 1, max: 9 }), (rows, size) => {
      const text = rows.map((cells) => `${cells.map(write).join()}\n`).join('');
      const splitter = new DelimitedSplitter(',');
      const pieces = text.match(new RegExp(`.{1,${size}}`, 'gs')) ?? [];
      const split = [...pieces.flatMap((piece) => splitter.write(piece)), ...splitter.write('', true)];
      expect(split.map(({ cells }) => cells)).toEqual(parse(text));
    }),
  );
});
