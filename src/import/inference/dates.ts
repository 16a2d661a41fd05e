// Parses common notations of dates and times. A time without a zone is UTC, so a file means the same everywhere.

export const DATE_ORDERS = ['dmy', 'mdy', 'ymd'] as const;
export type DateOrder = (typeof DATE_ORDERS)[number];

const MONTHS = 'january february march april may june july august september october november december'.split(
  ' ',
);
/** As in POSIX, the two-digit years 69 to 99 mean 1969 to 1999, and 00 to 68 mean 2000 to 2068. */
const PIVOT = 69;
const MAX_LENGTH = 64;

const ISO = /^\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d|$)/;
const WEEKDAY = /^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +/i;
const TIME =
  /(?:T|,? +(?:at )?)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*(?:([ap])\.?m\.?)?\s*(?:Z|UTC|GMT)?(?:([+-])(\d\d):?(\d\d)?)?$/i;
const NUMERIC = /^(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)$/;
const DAY_FIRST =
  /^(?<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?<month>[a-z]{3,9})\.?,?[-/ ]?(?<year>\d{4}|\d\d)$/i;
const MONTH_FIRST =
  /^(?<month>[a-z]{3,9})\.?[-/ ] ?(?<day>\d\d?)(?:st|nd|rd|th)?,?[-/ ](?<year>\d{4}|\d\d)$/i;

type Day = readonly [year: string, month: number, day: number];

export function readIsoDate(text: string): Date | undefined {
  return ISO.test(text) ? readDate(text, 'ymd') : undefined;
}

/** `order` applies to ambiguous dates such as 03/04/2025. Dates with dots, such as 03.04.2025, use `dotted` instead. */
export function readDate(text: string, order: DateOrder, dotted: DateOrder = 'dmy'): Date | undefined {
  if (text.length > MAX_LENGTH) return undefined;
  const time = TIME.exec(text);
  const dayText = text.slice(0, time?.index).replace(WEEKDAY, '');
  const parts = numericDay(dayText, dayText.includes('.') ? dotted : order) ?? namedDay(dayText);
  const milliseconds = time ? sinceMidnight(time) : 0;
  if (!parts || milliseconds === undefined) return undefined;
  const [year, month, day] = parts;
  const century = year.length === 4 ? 0 : Number(year) < PIVOT ? 2000 : 1900;
  const date = new Date(0);
  date.setUTCFullYear(century + Number(year), month - 1, day);
  // JavaScript turns an invalid day, such as 30 February, into a day of another month.
  return date.getUTCMonth() === month - 1 ? new Date(date.getTime() + milliseconds) : undefined;
}

function numericDay(text: string, order: DateOrder): Day | undefined {
  const [, a, separator, b, c] = NUMERIC.exec(text) ?? [];
  if (a === undefined) return undefined;
  if (a.length === 4) return c.length < 4 ? [a, +b, +c] : undefined;
  // Short texts such as 1.2.10 and 1-2-10 are more likely versions or codes than dates.
  if (c.length < 4 && separator !== '/' && text.length < 8) return undefined;
  if (order === 'ymd') return a.length === 2 && c.length < 4 ? [a, +b, +c] : undefined;
  if (c.length === 1) return undefined;
  return order === 'dmy' ? [c, +b, +a] : [c, +a, +b];
}

function namedDay(text: string): Day | undefined {
  const parts = (DAY_FIRST.exec(text) ?? MONTH_FIRST.exec(text))?.groups;
  const month = parts ? MONTHS.findIndex((name) => name.startsWith(parts.month.toLowerCase())) + 1 : 0;
  return parts && month > 0 ? [parts.year, month, +parts.day] : undefined;
}

/** Returns the milliseconds since midnight UTC. A zone offset can make the result negative. */
function sinceMidnight(time: RegExpExecArray): number | undefined {
  const [, hour, minute, second = '0', fraction = '', half, sign, zoneHours = '0', zoneMinutes = '0'] = time;
  if (+hour > (half ? 12 : 23) || +minute > 59 || +second > 59 || +zoneHours > 23) return undefined;
  const hours = half ? (+hour % 12) + (half.toLowerCase() === 'p' ? 12 : 0) : +hour;
  const offset = (sign === '-' ? -1 : 1) * (60 * +zoneHours + +zoneMinutes);
  return 1000 * (60 * (60 * hours + +minute - offset) + +second) + +fraction.padEnd(3, '0').slice(0, 3);
}
