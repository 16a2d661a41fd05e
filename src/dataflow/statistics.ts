import { type Arrangements, ENTITY, NO_GROUP, type Relation, VALUE } from '../arrangements/index.js';
import {
  type Atom,
  BUILTINS,
  type Call,
  isAttribute,
  isVariable,
  type Term,
  Undefined,
} from '../language/index.js';
import { isInternal, type PlanEnvironment, type Statistics } from '../planner/index.js';
import type { Datum } from '../protocol/index.js';

const SAMPLE_SIZE = 256;
/** A longer string is assumed to pass, so that a sample takes bounded time. */
const MAX_SAMPLED_LENGTH = 1024;
/** Multiples of this spread evenly over a table, and follow no period that its rows may have. */
const GOLDEN_RATIO = (Math.sqrt(5) - 1) / 2;

/** Exact counts from the attributes' indexes, and selectivities from samples. `derived` looks up a derived relation, if its node is running. */
export function statisticsOf(
  arrangements: Arrangements,
  derived?: (reference: string) => Relation | undefined,
): Statistics {
  return {
    count(atom) {
      // A node's own relations are empty when it is planned. Starting a join there costs no more than filling them did.
      if (isInternal(atom.relation)) return 0;
      if (!isAttribute(atom.relation)) return derived?.(atom.relation)?.count ?? Infinity;
      const attribute = arrangements.attribute(atom.relation);
      if (!attribute) return 0;
      const counts = [ENTITY, VALUE].map((column) => {
        const term = atom.terms[column];
        if (term.kind !== 'constant') return attribute.facts.count;
        const index = column === ENTITY ? attribute.byEntity : attribute.byValue;
        const group = index.find1(arrangements.dictionary.lookup(term.value));
        return group === NO_GROUP ? 0 : index.length(group);
      });
      return Math.min(...counts);
    },
    selectivity: (atom, tests) => sampledSelectivity(arrangements, atom, tests),
    sizes(name) {
      const attribute = arrangements.attribute(name);
      if (!attribute) return { facts: 0, distinct: [0, 0] };
      return {
        facts: attribute.facts.count,
        distinct: [attribute.byEntity.groups, attribute.byValue.groups],
      };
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

function sampledSelectivity(arrangements: Arrangements, atom: Atom, tests: readonly Call[]): number {
  const facts = arrangements.attribute(atom.relation)?.facts;
  if (!facts || tests.length === 0) return 1;
  let [sampled, passed] = [1, 1];
  for (let i = 0; i < Math.min(SAMPLE_SIZE, facts.top); i++) {
    const row = facts.top <= SAMPLE_SIZE ? i : Math.floor(((i * GOLDEN_RATIO) % 1) * facts.top);
    if (!facts.isPresent(row)) continue;
    const valueOf = (term: Term): Datum => {
      if (term.kind === 'constant') return term.value;
      const column = atom.terms.findIndex(
        (each) => isVariable(each) && isVariable(term) && each.name === term.name,
      );
      return arrangements.dictionary.decode(facts.cell(row, column));
    };
    sampled++;
    if (tests.every((test) => passes(test, test.terms.map(valueOf)))) passed++;
  }
  return passed / sampled;
}

function passes({ name, negated }: Call, args: readonly Datum[]): boolean {
  if (args.some((arg) => typeof arg === 'string' && arg.length > MAX_SAMPLED_LENGTH)) return true;
  const outcome = BUILTINS.get(name)!.apply(args);
  return (outcome === undefined || outcome === false || outcome instanceof Undefined) === negated;
}
