// Turns the derivations that a search has chosen into a proof, in the terms of the text that the user wrote.
import { type Arrangements, VALUE } from '../../../arrangements/index.js';
import {
  ALL_FACTS,
  type Atom,
  displayName,
  EACH,
  formAt,
  isAttribute,
  type Literal,
  NTH,
  type Query,
  termsOf,
  variablesOf,
} from '../../../language/index.js';
import {
  abbreviate,
  type Datum,
  FactflowError,
  invalid,
  isPlainObject,
  type Keyword,
  plural,
  type Proof,
  type Row,
  toEdn,
  type WhyRequest,
} from '../../../protocol/index.js';
import { RunningQuery, type QueryContext } from '../../query/running-query.js';
import { queryOf } from '../../query/query-spec.js';
import { type Derivation, summarises } from './derivations.js';
import { BYTES_PER_DERIVATION, type Goal, Search, valuesOf } from './search.js';

/** Calls that only move values into variables. */
const PLUMBING = ['identity', EACH, NTH];
/** Matches clauses whose own text expresses absence. Other negated literals lost their `not` in lowering. */
const NEGATIVE = /^\[?\s*\(\s*(not|not-join|aggregate|missing\?|get-else|get-some)[\s,[(]/;

export function why(context: QueryContext, { text, args, row: given, bindings }: WhyRequest): Proof {
  const query = queryOf({ text, args }, context.rules);
  const row = withoutPulls(given, query);
  const search = new Search(query.program, context, bindings);
  // A derivation does not show that a row has the right aggregates, or is inside the window.
  const needsResult =
    query.window !== undefined ||
    query.hidden > 0 ||
    query.program.predicate(query.root).aggregates !== undefined;
  const whole = needsResult ? findInResult(row, query, context) : row;
  const root = whole && search.prove(query.root, whole);
  if (!root) throw new FactflowError('NOT_FOUND', `the result has no row ${abbreviate(toEdn(row), 200)}`);
  const proof = new ProofWriter(search, context.arrangements, root, text).write();
  return { ...proof, values: proof.values.slice(0, row.length) };
}

function withoutPulls(row: Row, { columns, pulls }: Query): Row {
  if (row.length !== columns.length)
    throw invalid(
      `the row has ${plural(row.length, 'value')}, but the query finds ${columns.length}: ${columns.join(' ')}`,
    );
  return row.map((datum, i) => {
    if (!pulls[i] || !isPlainObject(datum)) return datum;
    if (':db/id' in datum) return datum[':db/id'];
    throw invalid(`for ${columns[i]}, give the entity in place of its map, or pull :db/id too`);
  });
}

/** The row with its hidden sort keys, if it is in the result. */
function findInResult(row: Row, query: Query, context: QueryContext): Row | undefined {
  const { dictionary } = context.arrangements;
  const isOrderedByPull = query.window !== undefined && query.order.some(({ column }) => query.pulls[column]);
  if (isOrderedByPull) throw invalid('a row of a window that is ordered by a pull cannot be proved');
  const pulls = query.pulls.map(() => undefined);
  return new RunningQuery({ ...query, pulls }, context, { live: false }).consume(({ output }) => {
    const cells = row.map((datum) => dictionary.lookup(datum));
    const found = output.scan().find((each) => cells.every((cell, i) => output.cell(each, i) === cell));
    return found === undefined ? found : pulls.map((_, i) => dictionary.export(output.cell(found, i)));
  });
}

function step(kind: Proof['kind'], values: Row, fields?: Partial<Proof>): Proof {
  return { kind, name: '', values, clause: '', bindings: {}, premises: [], omitted: 0, ...fields };
}

function bindingsOf(
  { bindings }: Derivation,
  names: Iterable<string> = bindings.keys(),
): Record<string, Datum> {
  return Object.fromEntries(
    [...names].filter((name) => name.startsWith('?')).map((name) => [name, bindings.get(name)!]),
  );
}

class ProofWriter {
  readonly #search: Search;
  readonly #arrangements: Arrangements;
  readonly #root: Goal;
  readonly #text: string;
  /** The proof step of each goal. For a predicate that the user did not name, this holds its premises instead. */
  readonly #steps = new Map<Goal, Proof[]>();
  readonly #facts = new Map<string, Proof>();

  constructor(search: Search, arrangements: Arrangements, root: Goal, text: string) {
    this.#search = search;
    this.#arrangements = arrangements;
    this.#root = root;
    this.#text = text;
  }

  /** Uses an explicit stack, since a proof may be deeper than the call stack allows. */
  write(): Proof {
    const stack: { goal: Goal; from?: Literal; opened?: true }[] = [{ goal: this.#root }];
    for (let top; (top = stack.pop());) {
      const { goal, from, opened } = top;
      if (this.#steps.has(goal)) continue;
      if (opened) {
        const bytes = BYTES_PER_DERIVATION * goal.chosen!.length;
        this.#arrangements.heapBudget.expect(bytes, bytes + BYTES_PER_DERIVATION * this.#steps.size);
        this.#steps.set(goal, this.#stepsOf(goal, from));
        continue;
      }
      stack.push({ ...top, opened: true });
      for (const derivation of goal.chosen!) {
        for (const literal of derivation.rule.body) {
          const below = this.#search.goalOf(literal, derivation);
          if (below) stack.push({ goal: below, from: literal });
        }
      }
    }
    return this.#steps.get(this.#root)![0];
  }

  #stepsOf(goal: Goal, from: Literal | undefined): Proof[] {
    const { predicate, row, omitted } = goal;
    const chosen = goal.chosen!;
    const premisesOf = (derivation: Derivation): Proof[] => [
      ...new Set(derivation.rule.body.flatMap((literal) => this.#premises(literal, derivation))),
    ];
    if (goal !== this.#root && predicate.origin !== 'rule' && !predicate.aggregates)
      return premisesOf(chosen[0]);
    const name = predicate.origin === 'rule' ? displayName(predicate.name) : '';
    const clauseOf = ({ rule }: Pick<Derivation, 'rule'>): string =>
      rule.text ?? (from?.at ? formAt(from.at) : this.#text);
    const instance = (kind: 'rule' | 'binding', derivation: Derivation, values: Row): Proof =>
      step(kind, values, {
        name,
        clause: clauseOf(derivation),
        bindings: bindingsOf(derivation),
        premises: premisesOf(derivation),
      });
    if (!summarises(predicate)) return [instance('rule', chosen[0], row)];
    const premises = chosen.map((each) => instance('binding', each, valuesOf(each.rule.head, each)));
    const clause = [...new Set(predicate.rules.map((rule) => clauseOf({ rule })))].join('\n');
    return [step('aggregate', row, { name, clause, premises, omitted })];
  }

  #premises(literal: Literal, derivation: Derivation): Proof[] {
    const goal = this.#search.goalOf(literal, derivation);
    if (goal) return this.#steps.get(goal)!;
    const values = valuesOf(termsOf(literal), derivation);
    if (literal.kind === 'atom' && !literal.negated) return this.#factOf(literal, values);
    const written = literal.at ? formAt(literal.at) : '';
    const bindings = bindingsOf(derivation, variablesOf(literal));
    if (literal.negated)
      return [
        step('absence', [], { clause: NEGATIVE.test(written) ? written : `(not ${written})`, bindings }),
      ];
    const isShown = literal.kind === 'call' && !PLUMBING.includes(literal.name) && !NEGATIVE.test(written);
    return isShown
      ? [step('call', values, { name: displayName(literal.name), clause: written, bindings })]
      : [];
  }

  /** The step for the stored fact that an atom matched. An atom over constant rows has no step. */
  #factOf({ relation }: Atom, values: Row): Proof[] {
    if (relation !== ALL_FACTS.name && !isAttribute(relation)) return [];
    const fact = isAttribute(relation)
      ? [values[0], relation, values[1] ?? this.#anyValue(values[0], relation)]
      : [values[0], (values[1] as Keyword).toString(), values[2]];
    const key = toEdn(fact);
    if (!this.#facts.has(key)) this.#facts.set(key, step('fact', fact));
    return [this.#facts.get(key)!];
  }

  #anyValue(entity: Datum, attribute: string): Datum {
    const { dictionary } = this.#arrangements;
    const { facts } = this.#arrangements.attribute(attribute)!;
    return dictionary.export(facts.cell(facts.byEntity.rows(dictionary.lookup(entity))[0], VALUE));
  }
}
