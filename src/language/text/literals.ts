// Converts EDN literals to values. An invalid literal throws, and the caller adds the line and column.
import { abbreviate, invalid, quote, toValue, uuid, type Value } from '../../protocol/index.js';

const ESCAPES: Readonly<Record<string, string>> = {
  t: '\t',
  r: '\r',
  n: '\n',
  b: '\b',
  f: '\f',
  '"': '"',
  '\\': '\\',
};
const INSTANT =
  /^(\d{4})(?:-(\d\d)(?:-(\d\d)(?:T(\d\d)(?::(\d\d)(?::(\d\d)(?:\.(\d+))?)?)?)?)?)?(Z|[+-]\d\d:\d\d)?$/;

export function readNumber(literal: string): Value {
  const digits = literal.replace(/[NM]$/, '');
  if (!/^[+-]?\d+$/.test(digits)) return toValue(Number(digits));
  if (digits.length > 21) throw invalid(`the integer ${abbreviate(digits)} does not fit 64 bits`);
  return toValue(BigInt(digits));
}

/** `literal` includes its quotes. */
export function readString(literal: string): string {
  const text = literal.slice(1, -1).replace(/\\(u[0-9a-fA-F]{4}|.)/gsu, (escape, code: string) => {
    if (code.length === 5) return String.fromCharCode(parseInt(code.slice(1), 16));
    if (code in ESCAPES) return ESCAPES[code];
    throw invalid(`unknown escape ${escape} in a string: write \\\\ for a backslash`);
  });
  return toValue(text) as string;
}

export function readTagged(tag: string, text: string): Value {
  switch (tag) {
    case '#inst':
      return readInstant(text);
    case '#uuid':
      return uuid(text);
    case '#bytes': {
      const bytes = Buffer.from(text, 'base64');
      if (bytes.toString('base64') !== text) throw invalid(`${quote(abbreviate(text))} is not base64`);
      return new Uint8Array(bytes);
    }
    default:
      throw invalid(`unknown tag ${abbreviate(tag)}: use #inst, #uuid or #bytes`);
  }
}

/** Accepts an RFC 3339 timestamp or a prefix of one, such as `2025-03`. A timestamp without an offset is in UTC. */
function readInstant(text: string): Date {
  const [, year, month = '01', day = '01', ...time] = INSTANT.exec(text) ?? [];
  const [hour = '00', minute = '00', second = '00', fraction = '', zone = 'Z'] = time;
  const local = `${year}-${month}-${day}T${hour}:${minute}:${second}.${fraction.padEnd(3, '0').slice(0, 3)}`;
  const instant = new Date(local + zone);
  // JavaScript turns 30 February into a day in March. Printing the date again detects that.
  if (!Number.isNaN(instant.getTime()) && new Date(`${local}Z`).toISOString() === `${local}Z`) return instant;
  throw invalid(`${quote(abbreviate(text))} is not an instant such as "2025-03-14T09:30:00Z"`);
}
