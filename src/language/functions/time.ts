// Functions of instants. All of them work in UTC, and weeks start on Monday, as in ISO 8601.
import { type Datum, isInteger, Keyword } from '../../protocol/index.js';
import { any, type Builtin, type Outcome } from './builtin.js';
import { Undefined, WRONG_TYPE } from './numbers.js';

const MINUTE = 60_000;
const DAY = 24 * 60 * MINUTE;
const FIRST_MONDAY = 4 * DAY;

/** A unit of time has a fixed length, or is a number of months. */
type Unit = { readonly ms: number } | { readonly months: number };

const UNITS: ReadonlyMap<string, Unit> = new Map(
  Object.entries({
    second: { ms: 1000 },
    minute: { ms: MINUTE },
    hour: { ms: 60 * MINUTE },
    day: { ms: DAY },
    week: { ms: 7 * DAY },
    month: { months: 1 },
    quarter: { months: 3 },
    year: { months: 12 },
  }),
);

const UNKNOWN_UNIT = new Undefined(`the unit is not one of :${[...UNITS.keys()].join(', :')}`);
const OUT_OF_TIME = new Undefined('the result is outside the range of instants');

const unitOf = (datum: Datum): Unit | undefined =>
  datum instanceof Keyword ? UNITS.get(datum.name) : undefined;

function instantAt(time: number): Outcome {
  const instant = new Date(time);
  return Number.isNaN(instant.getTime()) ? OUT_OF_TIME : instant;
}

function part(of: (instant: Date) => number): Builtin {
  return any(1, 1, ([instant]) => (instant instanceof Date ? of(instant) : WRONG_TYPE));
}

/** The time since the last multiple of a period, also for times before 1970. */
const into = (time: number, period: number): number => ((time % period) + period) % period;

/** The start of a day of a month. Months beyond the year count on, and day 0 is the last of the month before. */
const startOf = (year: number, month: number, day: number): number =>
  new Date(0).setUTCFullYear(year, month, day);

function truncate([instant, named]: readonly Datum[]): Outcome {
  const unit = unitOf(named);
  if (!(instant instanceof Date)) return WRONG_TYPE;
  if (!unit) return UNKNOWN_UNIT;
  const [time, month] = [instant.getTime(), instant.getUTCMonth()];
  if ('ms' in unit) return instantAt(time - into(time - FIRST_MONDAY, unit.ms));
  return instantAt(startOf(instant.getUTCFullYear(), month - (month % unit.months), 1));
}

function shift([instant, amount, named]: readonly Datum[]): Outcome {
  const unit = unitOf(named);
  if (!(instant instanceof Date) || !isInteger(amount)) return WRONG_TYPE;
  if (!unit) return UNKNOWN_UNIT;
  if ('ms' in unit) return instantAt(instant.getTime() + Number(amount) * unit.ms);
  const [year, month] = [instant.getUTCFullYear(), instant.getUTCMonth() + Number(amount) * unit.months];
  const day = Math.min(startOf(year, month, instant.getUTCDate()), startOf(year, month + 1, 0));
  return instantAt(day + into(instant.getTime(), DAY));
}

export const TIME: Readonly<Record<string, Builtin>> = {
  instant: any(1, 1, ([ms]) => (isInteger(ms) ? instantAt(Number(ms)) : WRONG_TYPE)),
  'inst-ms': part((instant) => instant.getTime()),
  year: part((instant) => instant.getUTCFullYear()),
  month: part((instant) => instant.getUTCMonth() + 1),
  day: part((instant) => instant.getUTCDate()),
  hour: part((instant) => instant.getUTCHours()),
  weekday: part((instant) => instant.getUTCDay() || 7),
  truncate: any(2, 2, truncate),
  shift: any(3, 3, shift),
};
