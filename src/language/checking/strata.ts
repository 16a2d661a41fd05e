import { plural, suggestion } from '../../protocol/index.js';
import { builtinNamed } from '../functions/builtins.js';
import { stronglyConnected } from './components.js';
import { ALL_FACTS, type Atom, isDerived, isExtremum, type Predicate } from '../program.js';
import { faultAt } from '../text/source.js';

/** A strongly connected component of the call graph: predicates that depend on one another. */
export interface Stratum {
  /** The predicates, sorted by name. */
  readonly members: readonly Predicate[];
  readonly recursive: boolean;
  /** A stratum's height exceeds that of every stratum it depends on, and is the same in every program that has it. */
  readonly height: number;
}

export type Definitions = Pick<ReadonlyMap<string, Predicate>, 'get' | 'values'>;

/** The name that a user knows a predicate by. Generated names start with the name of the rule they came from. */
export function displayName(name: string): string {
  return name.split(' ')[0];
}

export function callsOf({ rules }: Predicate): Atom[] {
  return rules.flatMap(({ body }) => body.filter(isDerived));
}

/**
 * Finds the stratum of each predicate that `roots` depend on. Throws for an unknown rule, a wrong arity, or a cycle
 * through negation or aggregation.
 */
export function stratify(roots: readonly Predicate[], definitions: Definitions): Map<string, Stratum> {
  const strata = new Map<string, Stratum>();
  const callees = (predicate: Predicate): Predicate[] =>
    callsOf(predicate).map((call) => resolve(call, definitions));
  for (const members of stronglyConnected(roots, callees)) {
    members.sort((a, b) => (a.name < b.name ? -1 : 1));
    const below = members.flatMap(callees).map(({ name }) => strata.get(name));
    const recursive = below.includes(undefined);
    const height = 1 + below.reduce((most, stratum) => Math.max(most, stratum?.height ?? 0), 0);
    if (recursive) checkMonotone(new Map(members.map((member) => [member.name, member])));
    const stratum = { members, recursive, height };
    for (const { name } of members) strata.set(name, stratum);
  }
  return strata;
}

function resolve({ relation, terms, at }: Atom, definitions: Definitions): Predicate {
  const predicate = relation === ALL_FACTS.name ? ALL_FACTS : definitions.get(relation);
  if (!predicate) {
    const known = [...definitions.values()].filter(({ origin }) => origin === 'rule');
    const hint = builtinNamed(relation)
      ? `; to call the function, write [(${relation} ...)]`
      : suggestion(
          relation,
          known.map(({ name }) => displayName(name)),
        );
    const isInVector = /\[\s*'?$/.test(at!.text.slice(Math.max(0, at!.offset - 8), at!.offset));
    throw faultAt(
      at!,
      `unknown rule ${relation}${hint || (isInVector ? '; a string needs double quotes' : '')}`,
    );
  }
  if (predicate.arity === terms.length) return predicate;
  const takes = plural(predicate.arity, 'argument');
  throw faultAt(
    at!,
    `wrong arity: the rule ${displayName(relation)} takes ${takes}, but was given ${terms.length}`,
  );
}

function checkMonotone(members: ReadonlyMap<string, Predicate>): void {
  const calls = [...members.values()].flatMap((caller) =>
    callsOf(caller)
      .filter(({ relation }) => members.has(relation))
      .map((call) => ({ caller, call, callee: members.get(call.relation)! })),
  );
  const aggregating = calls.find(
    ({ callee: { aggregates, origin } }) => aggregates && !(origin === 'rule' && isExtremum(aggregates)),
  );
  const fault = aggregating ?? calls.find(({ call }) => call.negated);
  if (!fault) return;
  const cycle = describeCycle(fault.caller, fault.callee, members);
  throw faultAt(
    fault.call.at!,
    aggregating
      ? `a cycle through aggregation: ${cycle}; only one min or max in a rule's head may be recursive`
      : `a cycle through negation: ${cycle}`,
  );
}

/** The named rules on a shortest cycle through one call. */
function describeCycle(
  caller: Predicate,
  callee: Predicate,
  members: ReadonlyMap<string, Predicate>,
): string {
  const paths = new Map([[callee.name, [callee]]]);
  for (const [name, path] of paths) {
    for (const { relation } of callsOf(members.get(name)!)) {
      if (members.has(relation) && !paths.has(relation))
        paths.set(relation, [...path, members.get(relation)!]);
    }
  }
  const named = paths.get(caller.name)!.filter(({ origin }) => origin === 'rule');
  return [named[named.length - 1], ...named].map(({ name }) => displayName(name)).join(' -> ');
}
