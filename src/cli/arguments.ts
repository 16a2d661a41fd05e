import { InvalidArgumentError } from 'commander';
import { readIsoDate } from '../import/inference/dates.js';
import { isTime } from '../import/mapping/time-column.js';

const MILLISECONDS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const BYTES = { '': 1, b: 1, kb: 1e3, mb: 1e6, gb: 1e9, kib: 2 ** 10, mib: 2 ** 20, gib: 2 ** 30 };

export function parseAddress(text: string): string {
  const port = /^(?:[\w.-]+|\[[\da-f:.]+\]):(\d{1,5})$/i.exec(text)?.[1];
  if (port === undefined || Number(port) > 65535)
    throw new InvalidArgumentError('Write HOST:PORT, as in 127.0.0.1:7411.');
  return text;
}

export function parseDuration(text: string): number {
  return text === '0'
    ? 0
    : parseAmount(text, MILLISECONDS, 'Write a number and ms, s, m, h or d, as in 15m.');
}

/** Parses a ttl or a lease, which must be at least 1 ms. */
export function parseLifetime(text: string): number {
  const milliseconds = Math.round(parseDuration(text));
  if (milliseconds >= 1) return milliseconds;
  throw new InvalidArgumentError('Write a duration of 1ms or more.');
}

export function parseTime(text: string): number {
  const time = /^-?\d+$/.test(text) ? Number(text) : readIsoDate(text)?.getTime();
  if (time !== undefined && isTime(time)) return time;
  throw new InvalidArgumentError('Write whole milliseconds, or an instant such as 2025-03-14T09:30:00Z.');
}

export function parseSize(text: string): number {
  return parseAmount(text.toLowerCase(), BYTES, 'Write a number of bytes, or a size such as 64MiB or 2GB.');
}

export function parseCount(text: string): number {
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Write a whole number from 1 up.');
}

export function parseTx(text: string): number {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Write the tx of a commit, which is a whole number.');
}

function parseAmount(text: string, units: Record<string, number>, advice: string): number {
  const [, number, unit] = /^(\d+(?:\.\d+)?) ?([a-z]*)$/.exec(text) ?? [];
  if (number === undefined || !Object.hasOwn(units, unit)) throw new InvalidArgumentError(advice);
  return Number(number) * units[unit];
}
