import { type Arrangements, ENTITY, type Facts, type Relation, VALUE } from '../arrangements/index.js';
import { type Atom, BUILTINS, type Call, isAttribute, namesOf } from '../language/index.js';
import { isInternal, type PlanEnvironment, printLiteral, type Statistics } from '../planner/index.js';
import { passes } from './kernel/bound-call.js';

/** The planner asks for each selectivity many times, so this many are remembered. */
const MAX_SHARES = 256;
const [TESTED_SAMPLE, MIN_TESTED_MATCHES, COUNTED_SAMPLE] = [256, 32, 2048];
/** A longer string is assumed to pass, so that a sample takes bounded time. */
const MAX_SAMPLED_LENGTH = 1024;
/** A constant that matches fewer facts of a sample than this is counted exactly, by the index that a join will need. */
const MIN_SAMPLED_MATCHES = 128;
/** Multiples of this spread evenly over a table, and follow no period that its rows may have. */
const GOLDEN_RATIO = (Math.sqrt(5) - 1) / 2;

/** The values in a sample of an attribute that has no index by value, each with its number of facts there. */
interface ValueSample {
  readonly counts: ReadonlyMap<number, number>;
  readonly size: number;
  readonly distinct: number;
  /** The sample is out of date once the attribute's count of changes has passed this. */
  readonly changes: number;
}

const valueSamples = new WeakMap<Facts, ValueSample>();

/** Counts from the attributes' indexes, and otherwise from samples. `derived` looks up a derived relation, if its node is running. */
export function statisticsOf(
  arrangements: Arrangements,
  derived?: (reference: string) => Relation | undefined,
): Statistics {
  const shares = new Map<string, { share: number; changes: number }>();
  return {
    count({ relation, terms }) {
      // A node's own relations are empty when it is planned. Starting a join there costs no more than filling them did.
      if (isInternal(relation)) return 0;
      if (!isAttribute(relation)) return derived?.(relation)?.count ?? Infinity;
      const facts = arrangements.attribute(relation)?.facts;
      if (!facts) return 0;
      const [entity, value] = terms.map((term) =>
        term.kind === 'constant' ? arrangements.dictionary.lookup(term.value) : undefined,
      );
      if (entity !== undefined)
        return Math.min(facts.byEntity.count(entity), value === undefined ? Infinity : 1);
      return value === undefined ? facts.count : countOf(facts, value);
    },
    selectivity(atom, tests) {
      const facts = arrangements.attribute(atom.relation)?.facts;
      if (!facts || tests.length === 0) return 1;
      const key = [atom, ...tests].map((literal) => printLiteral(literal)).join();
      if (shares.size === MAX_SHARES) shares.clear();
      if (shares.get(key)?.changes !== facts.changes)
        shares.set(key, {
          share: sampledSelectivity(arrangements, facts, atom, tests),
          changes: facts.changes,
        });
      return shares.get(key)!.share;
    },
    sizes(name) {
      const facts = arrangements.attribute(name)?.facts;
      if (!facts) return { facts: 0, distinct: [0, 0] };
      const values = facts.valueIndex?.groups ?? Math.min(valueSampleOf(facts).distinct, facts.count);
      return { facts: facts.count, distinct: [facts.byEntity.groups, values] };
    },
    isSingleValued: (name) => arrangements.attribute(name)?.declaration?.cardinality === 'one',
  };
}

export function environmentOf(
  arrangements: Arrangements,
  live: Pick<PlanEnvironment, 'liveRows' | 'livePlans'>,
): PlanEnvironment {
  return { statistics: statisticsOf(arrangements), ...live, poll: () => arrangements.meter.poll() };
}

function sampleOf(facts: Facts, size: number): number[] {
  const { top } = facts;
  const rowAt = (_: unknown, i: number): number =>
    top <= size ? i : Math.floor(((i * GOLDEN_RATIO) % 1) * top);
  return Array.from({ length: Math.min(size, top) }, rowAt).filter((row) => facts.isPresent(row));
}

function countOf(facts: Facts, value: number): number {
  const sample = facts.valueIndex ? undefined : valueSampleOf(facts);
  const matches = sample?.counts.get(value) ?? 0;
  return matches < MIN_SAMPLED_MATCHES
    ? facts.byValue.count(value)
    : Math.round((matches * facts.count) / sample!.size);
}

function valueSampleOf(facts: Facts): ValueSample {
  const known = valueSamples.get(facts);
  if (known && facts.changes <= known.changes) return known;
  const [rows, counts] = [sampleOf(facts, COUNTED_SAMPLE), new Map<number, number>()];
  for (const row of rows) counts.set(facts.cell(row, VALUE), (counts.get(facts.cell(row, VALUE)) ?? 0) + 1);
  // Equal values are often stored side by side, as are the lines of one order, and a sparse sample misses that.
  const runs = rows.filter(
    (row) => row === 0 || facts.cell(row, VALUE) !== facts.cell(row - 1, VALUE),
  ).length;
  // The estimator of Haas and Stokes: the more values that the sample has only once, the more it has missed.
  const [size, once] = [Math.max(1, rows.length), [...counts.values()].filter((count) => count === 1).length];
  const estimate = (size * counts.size) / (size - once + (once * size) / Math.max(1, facts.count));
  const distinct = Math.max(counts.size, Math.round(Math.min(estimate, (facts.count * runs) / size)));
  const sample = { counts, size, distinct, changes: facts.changes + facts.count / 8 };
  valueSamples.set(facts, sample);
  return sample;
}

function sampledSelectivity(
  arrangements: Arrangements,
  facts: Facts,
  atom: Atom,
  tests: readonly Call[],
  size = TESTED_SAMPLE,
): number {
  const [entity] = namesOf([atom.terms[ENTITY]]);
  let rows = sampleOf(facts, size);
  const { length } = rows;
  for (const { name, terms, negated } of tests) {
    const { apply } = BUILTINS.get(name)!;
    const columns = terms.map((term) => (namesOf([term])[0] === entity ? ENTITY : VALUE));
    rows = rows.filter((row) => {
      const args = terms.map((term, i) =>
        term.kind === 'constant' ? term.value : arrangements.dictionary.decode(facts.cell(row, columns[i])),
      );
      const isLong = args.some((arg) => typeof arg === 'string' && arg.length > MAX_SAMPLED_LENGTH);
      return isLong || passes(apply(args)) !== negated;
    });
  }
  // A few matches say little about a small share, and plans differ most among small shares.
  if (rows.length < MIN_TESTED_MATCHES && size === TESTED_SAMPLE && facts.top > size)
    return sampledSelectivity(arrangements, facts, atom, tests, 4 * size);
  return (1 + rows.length) / (1 + length);
}
