// Answers a query from a live result that it is a selection of. For example, the second query is one region of the first:
//
//   [:find ?region ?kind (sum ?a) :where [?s :region ?region] [?s :kind ?kind] [?s :amount ?a]]
//   [:find ?kind (sum ?a)         :where [?s :region "north"] [?s :kind ?kind] [?s :amount ?a]]
//
// Only bodies of attributes and functions are matched. A query that calls a live rule reads it through `PrefersFull`.
import {
  type Aggregates,
  atom,
  inputPlaces,
  isBound,
  isDerived,
  isVariable,
  type Literal,
  namesOf,
  type Rule,
  type Term,
  termsOf,
  variable,
} from '../../language/index.js';
import type { Definition } from '../plan.js';
import { printLiteral, printTerm } from '../rules/canonical.js';

/** The most pairs of literals that are compared, since matching is exponential in the worst case. */
const MAX_COMPARISONS = 2000;

/** For each variable of the live query, the term that it corresponds to in the new query. */
type Mapping = ReadonlyMap<string, Term>;

const operatorOf = (literal: Literal): string =>
  printLiteral({ ...literal, terms: [], result: undefined } as Literal);

/** A text that is equal for a body and all its selections. Undefined if the body calls a rule. */
export function signatureOf(body: readonly Literal[]): string | undefined {
  return body.length === 0 || body.some(isDerived) ? undefined : body.map(operatorOf).sort().join();
}

/**
 * A rule that derives the rows of `query` from `relation`, which holds those of `live`. `given` are the query's
 * parameters, which the caller must bind. Undefined if the query is not a selection.
 */
export function selectFrom(
  relation: string,
  live: Definition,
  query: Definition,
  given: ReadonlySet<string>,
): Rule | undefined {
  const keys = new Set(namesOf(keysOf(live)));
  const isFixed = (term: Term): boolean => isBound(term, given);
  let comparisons = 0;

  /** Only a key may become a constant. Any other two variables stay distinct, so that the bindings are the same. */
  const extend = (mapping: Mapping, ours: Literal, theirs: Literal): Mapping | undefined => {
    const [terms, targets, extended] = [termsOf(ours), termsOf(theirs), new Map(mapping)];
    const fits = (term: Term, i: number): boolean => {
      const [target, known] = [targets[i], isVariable(term) ? extended.get(term.name) : term];
      if (known) return printTerm(known) === printTerm(target);
      const isNew =
        isVariable(target) && ![...extended.values()].some((each) => printTerm(each) === printTerm(target));
      const { name } = term as { name: string };
      extended.set(name, target);
      return isFixed(target) ? keys.has(name) : isNew;
    };
    const isAlike =
      operatorOf(ours) === operatorOf(theirs) &&
      ours.terms.length === theirs.terms.length &&
      terms.length === targets.length;
    return isAlike && terms.every(fits) ? extended : undefined;
  };
  const search = (
    mapping: Mapping,
    [next, ...rest]: readonly Literal[],
    open: readonly Literal[],
  ): Rule | undefined => {
    if (!next)
      return [...mapping.values()].some(isFixed)
        ? projection(relation, live, query, mapping, given)
        : undefined;
    for (const [i, candidate] of open.entries()) {
      const extended = comparisons++ < MAX_COMPARISONS ? extend(mapping, next, candidate) : undefined;
      const found = extended && search(extended, rest, open.toSpliced(i, 1));
      if (found) return found;
    }
    return undefined;
  };
  return search(new Map(), live.rule.body, query.rule.body);
}

function keysOf({ rule, aggregates }: Definition): readonly Term[] {
  return aggregates ? rule.head.filter((_, i) => i < aggregates.length && !aggregates[i]) : rule.head;
}

/** The query's columns, read from those of the live result. With aggregates, the two must have the same groups. */
function projection(
  relation: string,
  live: Definition,
  query: Definition,
  mapping: Mapping,
  given: ReadonlySet<string>,
): Rule | undefined {
  const mapped = (term: Term): Term => (isVariable(term) ? mapping.get(term.name)! : term);
  const [theirs, ours] = [keysOf(live).map(mapped), keysOf(query)];
  const covers = (a: readonly Term[], b: readonly Term[]): boolean =>
    b.every((term) => isBound(term, new Set([...given, ...namesOf(a)])));
  if (!live.aggregates !== !query.aggregates || !covers(theirs, ours)) return undefined;
  if (!live.aggregates || !query.aggregates) return { head: ours, body: [atom(relation, theirs)] };
  const columns = columnsOf(live.rule.head.map(mapped), live.aggregates);
  const head = columnsOf(query.rule.head, query.aggregates);
  return covers(ours, theirs) && covers(columns, head)
    ? { head, body: [atom(relation, columns)] }
    : undefined;
}

/** A term for each column. An aggregate becomes a variable that is named after its function and its inputs. */
function columnsOf(head: readonly Term[], aggregates: Aggregates): Term[] {
  const columns = head.slice(0, aggregates.length);
  for (const places of inputPlaces(aggregates))
    columns[places[0]] = variable(
      JSON.stringify([aggregates[places[0]], places.map((place) => printTerm(head[place]))]),
    );
  return columns;
}
