// Decodes bytes to text, piece by piece. The encoding is taken from a byte-order mark, else from `--encoding`, else
// from the zero bytes typical of UTF-16. Failing those, the first non-ASCII byte decides, even a gigabyte into the
// file.
import { isAscii, isUtf8 } from 'node:buffer';
import iconv from 'iconv-lite';
import { type FactflowError, invalid, quote } from '../../protocol/index.js';

export const WINDOWS_1252 = 'Windows-1252';
const UTF8 = 'UTF-8';

/** UTF-32LE must be tested first, because its byte-order mark starts with the mark of UTF-16LE. */
const BYTE_ORDER_MARKS = {
  fffe0000: 'UTF-32LE',
  '0000feff': 'UTF-32BE',
  efbbbf: UTF8,
  fffe: 'UTF-16LE',
  feff: 'UTF-16BE',
};
const NOT_TEXT = {
  '504b0304': 'a ZIP archive or a workbook: unpack it, or save the sheet as CSV',
  d0cf11e0: 'an Excel workbook or another Office file: save the sheet as CSV',
  '255044462d': 'a PDF document',
  '28b52ffd': 'compressed with zstd: unpack it first',
  fd377a58: 'compressed with xz: unpack it first',
};
const REPLACEMENT = '\ufffd';
const ADVICE = 'name its encoding with --encoding, such as windows-1252, windows-1251 or shift_jis';

export function isEncoding(name: string): boolean {
  return iconv.encodingExists(name) && !/^(base64|hex)$/i.test(name);
}

export class Decoder {
  /** Undefined as long as no encoding has been specified or detected, and every byte so far is ASCII. */
  encoding: string | undefined;
  #guessed = false;
  #started = false;
  #other: ReturnType<typeof iconv.getDecoder> | undefined;
  /** The first bytes of a UTF-8 character that continues in the next piece. */
  #held: Buffer = Buffer.alloc(0);
  #line = 1;

  /** `head` is the first piece of the input. The constructor only inspects it, so pass it to `write` as well. */
  constructor(head: Buffer, encoding?: string) {
    if (encoding !== undefined && !isEncoding(encoding)) throw invalid(`unknown encoding ${quote(encoding)}`);
    const kind = byPrefix(NOT_TEXT, head);
    if (kind) throw invalid(`this is not text but ${kind}`);
    this.#use(byPrefix(BYTE_ORDER_MARKS, head) ?? encoding ?? unmarkedUtf16(head));
  }

  write(bytes: Buffer, last = false): string {
    let text = this.#other ? this.#convert(bytes, last) : this.#readUtf8(bytes, last);
    if (!this.#started) text = text.replace(/^\ufeff+/, '');
    this.#started ||= text !== '';
    this.#line += countLines(text);
    return text;
  }

  #use(encoding: string | undefined): void {
    this.encoding = encoding;
    if (encoding !== undefined && !/^utf-?8$/i.test(encoding)) this.#other = iconv.getDecoder(encoding);
  }

  #readUtf8(piece: Buffer, last: boolean): string {
    const all = this.#held.length > 0 ? Buffer.concat([this.#held, piece]) : piece;
    const bytes = last ? all : all.subarray(0, wholeCharacters(all));
    this.#held = all.subarray(bytes.length);
    if (isAscii(bytes)) return bytes.toString('latin1');
    const text = bytes.toString();
    if (isUtf8(bytes)) {
      this.encoding ??= UTF8;
      return text;
    }
    // Other encodings rarely form valid multi-byte UTF-8 characters, so text with many of those is damaged UTF-8.
    const broken = text.split(REPLACEMENT).length - 1;
    if (this.encoding !== undefined || text.replace(/[\0-\x7f\ufffd]+/g, '').length >= broken)
      throw this.#fault(text, text.indexOf(REPLACEMENT), `is not valid UTF-8: repair it, or ${ADVICE}`);
    this.#use(WINDOWS_1252);
    this.#guessed = true;
    return this.#convert(all, last);
  }

  #convert(bytes: Buffer, last: boolean): string {
    const text = this.#other!.write(bytes) + ((last && this.#other!.end()) || '');
    if (/^(utf|ucs)/i.test(this.encoding!)) return text;
    // Five non-ASCII characters in a row suggest another script, such as Cyrillic, misread as Windows-1252.
    const at = text.search(this.#guessed ? /\ufffd|[\xa1-\u02ff]{5}/ : /\ufffd/);
    if (at < 0) return text;
    const expected = this.#guessed ? `UTF-8 or ${WINDOWS_1252}` : this.encoding;
    throw this.#fault(text, at, `is not valid ${expected}: ${ADVICE}`);
  }

  #fault(text: string, offset: number, cause: string): FactflowError {
    const line = this.#line + countLines(text.slice(0, offset));
    return invalid(`line ${line}: the text ${cause}`, { line });
  }
}

export function countLines(text: string): number {
  const end = text.includes('\n') ? '\n' : '\r';
  let count = 0;
  for (let at = text.indexOf(end); at >= 0; at = text.indexOf(end, at + 1)) count++;
  return count;
}

function byPrefix(table: Record<string, string>, head: Buffer): string | undefined {
  const start = head.toString('hex', 0, 8);
  return Object.entries(table).find(([prefix]) => start.startsWith(prefix))?.[1];
}

/** Detects UTF-16 without a byte-order mark: its ASCII characters put zero bytes all at even or all at odd offsets. */
function unmarkedUtf16(head: Buffer): string | undefined {
  const sample = head.subarray(0, 4096);
  const zeros = [0, 0];
  sample.forEach((byte, i) => byte === 0 && zeros[i % 2]++);
  const [even, odd] = zeros;
  if (even + odd <= sample.length / 16) return undefined;
  if (odd > 4 * even) return 'UTF-16LE';
  if (even > 4 * odd) return 'UTF-16BE';
  throw invalid(`this does not look like text; if it is, ${ADVICE}`);
}

/** Returns the length of `bytes` without a final UTF-8 character that may be incomplete. */
function wholeCharacters(bytes: Buffer): number {
  for (let at = bytes.length - 1; at >= Math.max(0, bytes.length - 3) && bytes[at] >= 0x80; at--)
    if (bytes[at] >= 0xc0) return at;
  return bytes.length;
}
