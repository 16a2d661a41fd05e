// Every function, in families that the planner and the lowering treat alike. A function that is added here is also used
// by the generators, with the arguments that `sampled` gives it, or else with one variable.
import { Keyword } from './edn.js';
import { compare, isNumber, rank } from './values.js';

/** A function gives undefined where it has no result. */
const arithmetic =
  (apply) =>
  (...args) => {
    const result = args.every(isNumber) ? apply(...args) : NaN;
    return Number.isFinite(result) ? result + 0 : undefined;
  };
const numberTest = (holds) => (x) => (isNumber(x) ? holds(x) : undefined);
const textual =
  (apply) =>
  (...args) =>
    args.every((x) => typeof x === 'string') ? apply(...args) : undefined;
const ordered =
  (holds) =>
  (...args) =>
    args.slice(1).every((b, i) => rank(args[i]) === rank(b) && holds(compare(args[i], b)));

/** JavaScript's expressions and RE2's agree on the simple ones that tests write. */
const search = (wrap) =>
  textual((pattern, text) => {
    const found = new RegExp(wrap(pattern)).exec(text);
    return found?.length > 1 ? [...found].map((group) => group ?? '') : found?.[0];
  });

const timely =
  (apply) =>
  (instant, ...rest) =>
    instant instanceof Date ? apply(new Date(instant), ...rest) : undefined;
const listed =
  (apply) =>
  (list, ...rest) =>
    Array.isArray(list) ? apply(list, ...rest) : undefined;
const item = listed((list, i, otherwise) => (Number.isInteger(i) ? (list[i] ?? otherwise) : undefined));

/** Each sample is the text of some arguments, in which `$` stands for a variable or a constant. */
const sampled = (samples, apply) => Object.assign(apply, { samples });
const INSTANTS = [
  '#inst "2024-01-31T09:30:15Z"',
  '#inst "1969-08-31T23:59:59Z"',
  '(instant (* $ 2000000000))',
];
const UNITS = ':second :minute :hour :day :week :month :quarter :year'.split(' ');
const withUnits = (...more) => INSTANTS.flatMap((t) => UNITS.map((unit) => [t, ...more, unit].join(' ')));

const FIELDS = { second: 19, minute: 16, hour: 13, day: 10 };

function truncate(instant, { name }) {
  const length = FIELDS[name] ?? FIELDS.day;
  const day = new Date(instant.toISOString().slice(0, length) + '0000-00-00T00:00:00.000Z'.slice(length));
  const isStart = {
    week: () => day.getUTCDay() === 1,
    month: () => day.getUTCDate() === 1,
    quarter: () => /-(01|04|07|10)-01T/.test(day.toISOString()),
    year: () => /-01-01T/.test(day.toISOString()),
  }[name];
  while (isStart && !isStart()) day.setUTCDate(day.getUTCDate() - 1);
  return day;
}

function shift(instant, amount, { name }) {
  if (!Number.isInteger(amount)) return undefined;
  const seconds = { second: 1, minute: 60, hour: 3600, day: 86_400, week: 604_800 }[name];
  if (seconds) return new Date(instant.getTime() + 1000 * seconds * amount);
  const day = instant.getUTCDate();
  instant.setUTCMonth(instant.getUTCMonth() + amount * { month: 1, quarter: 3, year: 12 }[name], day);
  if (instant.getUTCDate() !== day) instant.setUTCDate(0);
  return instant;
}

function range(...args) {
  if (!args.every(isNumber)) return undefined;
  const [[start, end, step = 1], items] = [args.length > 1 ? args : [0, ...args], []];
  for (let x = start; step > 0 ? x < end : x > end; x += step) items.push(x);
  return items;
}

const field = (from, to) =>
  sampled(
    INSTANTS,
    timely((instant) => Number(instant.toISOString().slice(from, to))),
  );
const LISTS = ['(tuple $ $)', '[1 "x" 3]', '(range $)'];
const ofLists = (...rests) => LISTS.flatMap((list) => rests.map((rest) => `${list} ${rest}`));
const WORDS = ['$', '(str " " $ " ")', '(str $ ".5")'];

export const FAMILIES = {
  equality: { '=': ordered((order) => order === 0) },
  inequality: { '!=': (a, b) => compare(a, b) !== 0 },
  comparison: {
    '<': ordered((order) => order < 0),
    '<=': ordered((order) => order <= 0),
    '>': ordered((order) => order > 0),
    '>=': ordered((order) => order >= 0),
  },
  'test of a value': {
    'pos?': numberTest((x) => x > 0),
    'zero?': numberTest((x) => x === 0),
    'even?': (x) => (Number.isInteger(x) ? x % 2 === 0 : undefined),
    'odd?': (x) => (Number.isInteger(x) ? x % 2 !== 0 : undefined),
    'neg?': numberTest((x) => x < 0),
    'number?': isNumber,
    'integer?': Number.isInteger,
    'float?': (x) => isNumber(x) && !Number.isInteger(x),
    'boolean?': (x) => typeof x === 'boolean',
    'keyword?': (x) => x instanceof Keyword,
    'inst?': (x) => x instanceof Date,
    // The oracle has no values of these two types.
    'uuid?': () => false,
    'bytes?': () => false,
    'true?': (x) => x === true,
    'false?': (x) => x === false,
    'string?': (x) => typeof x === 'string',
  },
  'polynomial arithmetic': {
    '+': sampled(
      ['$ $'],
      arithmetic((a, b) => a + b),
    ),
    '-': sampled(
      ['$ $'],
      arithmetic((a, b) => a - b),
    ),
    '*': sampled(
      ['$ $'],
      arithmetic((...factors) => factors.reduce((a, b) => a * b)),
    ),
    inc: arithmetic((a) => a + 1),
    dec: arithmetic((a) => a - 1),
  },
  'other arithmetic': {
    '/': sampled(
      ['$ $'],
      arithmetic((a, b) => a / b),
    ),
    mod: sampled(
      ['$ $'],
      arithmetic((a, b) => a - b * Math.floor(a / b)),
    ),
    quot: sampled(
      ['$ $'],
      arithmetic((a, b) => Math.trunc(a / b)),
    ),
    rem: sampled(
      ['$ $'],
      arithmetic((a, b) => a % b),
    ),
    pow: sampled(['$ $'], arithmetic(Math.pow)),
    ...Object.fromEntries(
      'sqrt exp log sin cos ceil round abs floor'.split(' ').map((name) => [name, arithmetic(Math[name])]),
    ),
    min: sampled(['$ $'], (...args) => args.sort(compare)[0]),
    max: sampled(['$ $'], (...args) => args.sort(compare).at(-1)),
    compare: sampled(['$ $'], (a, b) => Math.sign(compare(a, b))),
  },
  'text function': {
    str: sampled(['$ $'], (...args) => args.map((x) => (x instanceof Keyword ? `:${x.name}` : x)).join('')),
    subs: sampled(['$ 0'], (x, start) =>
      typeof x === 'string' && start <= x.length ? x.slice(start) : undefined,
    ),
    count: (x) => (typeof x === 'string' || Array.isArray(x) ? x.length : undefined),
    'lower-case': textual((x) => x.toLowerCase()),
    'upper-case': textual((x) => x.toUpperCase()),
    'starts-with?': sampled(
      ['$ "x"'],
      textual((x, start) => x.startsWith(start)),
    ),
    'ends-with?': sampled(
      ['$ "x"'],
      textual((x, end) => x.endsWith(end)),
    ),
    'includes?': sampled(
      ['$ "x"'],
      textual((x, part) => x.includes(part)),
    ),
    're-find': sampled(
      ['"[xy]" $', '"(x)|(y)" $'],
      search((pattern) => pattern),
    ),
    're-matches': sampled(
      ['"[xy]" $', '"(x)|(y)" $'],
      search((pattern) => `^(?:${pattern})$`),
    ),
    trim: sampled(
      WORDS,
      textual((x) => x.replace(/^ +| +$/g, '')),
    ),
    'blank?': sampled(
      [...WORDS, '" "'],
      textual((x) => /^ *$/.test(x)),
    ),
    replace: sampled(
      ['$ "x" "yy"', '(str $ $) "2" ""'],
      textual((x, part, by) => x.split(part).join(by)),
    ),
    split: sampled(
      ['(str $ "," $) ","', '(str $ $) ""'],
      textual((x, part) => x.split(part)),
    ),
    'parse-long': sampled(
      ['(str $)', ...WORDS],
      textual((x) => (/^-?\d+$/.test(x) ? Number(x) : undefined)),
    ),
    'parse-double': sampled(
      WORDS,
      textual((x) => (/^-?\d+(\.\d+)?$/.test(x) ? Number(x) : undefined)),
    ),
    name: sampled(['$', ':a/b'], (x) =>
      x instanceof Keyword ? x.name.split('/').at(-1) : textual((y) => y)(x),
    ),
    namespace: sampled([':a', '(keyword (str $) "b")'], (x) =>
      x instanceof Keyword ? x.name.split('/').at(-2) : undefined,
    ),
    keyword: sampled(
      ['$', '"a" $'],
      textual((...parts) => Keyword.of(`:${parts.join('/')}`)),
    ),
  },
  'time function': {
    instant: (ms) => (Number.isInteger(ms) ? new Date(ms) : undefined),
    'inst-ms': sampled(INSTANTS, timely(Number)),
    year: field(0, 4),
    month: field(5, 7),
    day: field(8, 10),
    hour: field(11, 13),
    weekday: sampled(
      INSTANTS,
      timely((t) => 'MonTueWedThuFriSatSun'.indexOf(t.toUTCString().slice(0, 3)) / 3 + 1),
    ),
    truncate: sampled(withUnits(), timely(truncate)),
    shift: sampled([...withUnits('$'), ...withUnits('-1')], timely(shift)),
  },
  'list function': {
    'contains?': sampled(
      ofLists('$'),
      listed((list, x) => list.some((each) => compare(each, x) === 0)),
    ),
    get: sampled(ofLists('$', '$ 0'), (...args) => item(...args)),
    nth: sampled(ofLists('$', '1 $'), (...args) => item(...args)),
    first: sampled(
      LISTS,
      listed((list) => list[0]),
    ),
    last: sampled(
      LISTS,
      listed((list) => list.at(-1)),
    ),
    range: sampled(['$', '$ $', '$ 0 -1', '0 $ 0.5'], range),
  },
  ground: { ground: (x) => x },
  identity: { identity: (x) => x, untuple: (x) => x },
  tuple: { tuple: (...args) => args },
};

export const FUNCTIONS = Object.assign({}, ...Object.values(FAMILIES));
