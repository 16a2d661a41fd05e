// Predicates that consist of functions alone, such as `(or [(< ?x 1)] [(> ?x 9)])`.
//
// As a relation, such a predicate needs demand for its arguments, which is a second copy of the caller's join. So a call of
// it becomes an expression, which the caller's join evaluates like a function. The exception is an `or` that joins two
// otherwise unconnected parts of the body by equalities. An expression would test their cross product, so the caller
// becomes a union with one join for each branch.
import {
  type Atom,
  type Call,
  call,
  type Case,
  constant,
  EACH,
  hasInputs,
  isAttribute,
  isBound,
  isDerived,
  isVariable,
  type Literal,
  namesOf,
  type Predicate,
  type Program,
  type Rule,
  type Term,
  variable,
  variablesOf,
} from '../../language/index.js';
import { printLiteral, printRule, printTerm, sortedDistinct } from '../rules/canonical.js';
import { allVariables, connectedTo, isPositive } from '../rules/hypergraph.js';
import { instantiate, unify } from '../rules/simplify.js';

/** The most rules that one rule is split into. */
const MAX_UNION = 16;
/** A predicate whose printed cases are longer than this stays a relation, since nested expressions can grow exponentially. */
const MAX_EXPRESSION_LENGTH = 4096;
/** For some comparisons, another that cannot hold for the same two arguments. */
const OPPOSITES: Readonly<Record<string, string | undefined>> = { '>=': '<', '<=': '>', '!=': '=' };

export class Expressions {
  readonly #program: Program;
  /** The predicates that are short lists of constant rows. */
  readonly #lists = new Map<string, NonNullable<Predicate['rows']>>();
  readonly #callees = new Map<string, readonly Case[]>();

  constructor(program: Program) {
    this.#program = program;
  }

  /** Offers a simplified predicate to the callers that follow. It is taken if it has only functions and short lists. */
  offer({ name, rules: given, aggregates, rows, parameters }: Predicate): void {
    if (rows && !parameters && rows.length <= MAX_UNION) this.#lists.set(name, rows);
    const isCase = (rule: Rule): rule is Case => rule.body.every((l) => l.kind === 'call' && l.name !== EACH);
    const isPure = (literal: Literal): boolean =>
      literal.kind === 'call' || this.#lists.has(literal.relation);
    if (aggregates || !given.every(({ body }) => body.every(isPure))) return;
    const rules = given.flatMap((rule) => this.#withoutLists(rule, MAX_UNION));
    if (rules.length === 0 || !rules.every(isCase)) return;
    if (rules.map(printRule).join().length <= MAX_EXPRESSION_LENGTH) this.#callees.set(name, rules);
  }

  /** Replaces each list of constants in a rule by equalities, with a rule for each row, or by tests that none holds. */
  #withoutLists({ head, body }: Rule, room: number): Rule[] {
    const list = body.find(isDerived);
    const rows = list && this.#lists.get(list.relation)!;
    if (!rows || (list.negated ? list.terms.length !== 1 : rows.length > room)) return [{ head, body }];
    const rest = body.filter((literal) => literal !== list);
    const equalities = rows.map((row) => row.map((value, i) => call('=', [list.terms[i], constant(value)])));
    const bodies = list.negated ? [equalities.map(([test]) => ({ ...test, negated: true }))] : equalities;
    return bodies.flatMap((tests) =>
      this.#withoutLists(unify({ head, body: [...rest, ...tests] }), Math.floor(room / bodies.length)),
    );
  }

  /** Returns rules whose union is equivalent to `rule`. With `isCounted`, no binding satisfies two of them. */
  rewrite(rule: Rule, isCounted: boolean, room = MAX_UNION): Rule[] {
    const { head, body } = rule;
    const split = body.find((literal): literal is Atom => this.#joinsByEqualities(literal, body, room));
    if (!split) return [{ head, body: body.map((literal) => this.#toExpression(literal, body) ?? literal) }];
    const cases = this.#callees.get(split.relation)!;
    return cases.flatMap((branch, i) => {
      const earlier =
        isCounted && i > 0 ? [expression({ ...split, negated: true }, cases.slice(0, i), -1)!] : [];
      const joined = [...instantiate(branch, split.terms, `case ${room} ${body.indexOf(split)}`), ...earlier];
      const rest = body.filter((literal) => literal !== split);
      return this.rewrite({ head, body: [...rest, ...joined] }, isCounted, Math.floor(room / cases.length));
    });
  }

  /** Whether every branch of a call equates two variables that the body's atoms do not connect. */
  #joinsByEqualities(literal: Literal, body: readonly Literal[], room: number): boolean {
    const cases = isPositive(literal) && this.#callees.get(literal.relation);
    if (!cases || cases.length < 2 || cases.length > room || this.#outputsOf(literal, body).length > 0)
      return false;
    const atoms = body.filter((other) => isPositive(other) && !this.#callees.has(other.relation));
    const areApart = (terms: readonly Term[]): boolean => {
      const [first, ...others] = namesOf(terms).filter((name) => allVariables(atoms).includes(name));
      return others.some((name) => !allVariables(connectedTo([first], atoms)).includes(name));
    };
    return cases.every(({ head }) =>
      namesOf(head).some((name) => areApart(literal.terms.filter((_, i) => namesOf([head[i]])[0] === name))),
    );
  }

  #toExpression(literal: Literal, body: readonly Literal[]): Call | undefined {
    const cases = isDerived(literal) && this.#callees.get(literal.relation);
    if (!cases) return undefined;
    const [output = -1, ...others] = literal.negated ? [] : this.#outputsOf(literal, body);
    return others.length > 0 ? undefined : expression(literal, cases, output);
  }

  /** The arguments that the caller may rely on the callee to bind. */
  #outputsOf({ relation, terms }: Atom, body: readonly Literal[]): number[] {
    const listed = allVariables(
      body.filter((literal) => isPositive(literal) && isAttribute(literal.relation)),
    );
    const mayBeFree = (place: number): boolean =>
      this.#program.safety.allows(
        relation,
        terms.map((_, i) => i !== place),
      );
    const bound = new Set([...listed, ...namesOf(terms.filter((_, i) => !mayBeFree(i)))]);
    return [...terms.keys()].filter((i) => !isBound(terms[i], bound));
  }
}

/** Undefined if the cases could give several results. `output` is the argument that they compute, or -1 for a test. */
function expression({ terms, negated }: Atom, rules: readonly Case[], output: number): Call | undefined {
  const inputsOf = (all: readonly Term[]): Term[] => all.filter((_, i) => i !== output);
  const cases = sortedDistinct(rules, printRule).map(({ head, body }) => ({
    head: output < 0 ? head : [...inputsOf(head), head[output]],
    body: inOrder(body, inputsOf(head)),
  }));
  if (output >= 0 && !cases.every((a, i) => cases.slice(0, i).every((b) => areExclusive(a, b))))
    return undefined;
  return { ...call(`(${cases.map(printRule).join(' | ')})`, inputsOf(terms), terms[output]), negated, cases };
}

/** Puts each call after those that bind its inputs. Safety guarantees that there is such an order. */
function inOrder(calls: readonly Call[], given: readonly Term[]): Call[] {
  const [bound, waiting] = [new Set(namesOf(given)), [...calls]];
  return calls.map(() => {
    const [next] = waiting.splice(
      waiting.findIndex((each) => hasInputs(each, bound)),
      1,
    );
    for (const name of variablesOf(next)) bound.add(name);
    return next;
  });
}

/** Whether two cases that compute a result visibly cannot both hold for the same inputs. */
function areExclusive(a: Case, b: Case): boolean {
  const [ours, theirs] = [conditionsOf(a), conditionsOf(b)];
  const differ = (term: Term, i: number): boolean =>
    !isVariable(term) && !isVariable(b.head[i]) && printTerm(term) !== printTerm(b.head[i]);
  return a.head.slice(0, -1).some(differ) || [...ours].some(([test, holds]) => theirs.get(test) === !holds);
}

/** The tests of its inputs that a case implies, each with whether it must hold or fail. */
function conditionsOf({ head, body }: Case): Map<string, boolean> {
  const inputs = head.slice(0, -1);
  const placeOf = (name: string): string => String(inputs.findIndex((term) => namesOf([term])[0] === name));
  const print = (name: string, terms: readonly Term[]): string => printLiteral(call(name, terms), placeOf);
  const conditions = new Map<string, boolean>();
  inputs.forEach((term, i) => {
    if (!isVariable(term)) conditions.set(printLiteral(call('=', [variable(String(i)), term])), true);
  });
  for (const { name, terms, result, negated } of body) {
    if (result || namesOf(terms).some((each) => placeOf(each) === '-1')) continue;
    conditions.set(print(name, terms), !negated);
    if (!negated && terms.length === 2 && OPPOSITES[name])
      conditions.set(print(OPPOSITES[name], terms), false);
  }
  return conditions;
}
