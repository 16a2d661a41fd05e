// Flattens nested clauses. Each `or`, `not` and `aggregate` becomes a predicate of its own over the
// variables that it shares, so that demand, stratification and maintenance only ever see rules.
import { type Datum, Keyword, messageOf } from '../../protocol/index.js';
import { EACH, NTH } from '../functions/builtins.js';
import { asClauses, conditionalCall } from './conditionals.js';
import { destructure, isLinear } from './destructure.js';
import {
  type Aggregates,
  ALL_FACTS,
  type Atom,
  atom,
  BLANK,
  call,
  constant,
  isAttribute,
  isVariable,
  type Literal,
  mapTerms,
  namesOf,
  type Origin,
  type Predicate,
  type Rule,
  type Term,
  termsOf,
  variable,
  variablesOf,
} from '../program.js';
import { distinctVariables, exposed, mentioned } from './scope.js';
import { faultAt, type Place } from '../text/source.js';
import {
  type Application,
  type Binding,
  bindingVariables,
  type Clause,
  CONDITIONALS,
  type Expression,
  headOf,
  isApplication,
  leavesOf,
  LOOKUPS,
  membershipOf,
  textOf,
  WILDCARD,
} from '../syntax/syntax.js';

/** The length of a rule's body is limited, since planning and compiling it take quadratic time. */
export const MAX_BODY_LENGTH = 200;

/** The aggregates for which an `aggregate` clause gives 0, rather than no row, when there are no bindings. */
const ZERO_WHEN_EMPTY = ['sum', 'count', 'count-distinct'];

type ClauseOf<Kind> = Extract<Clause, { kind: Kind }>;

/** A rule's body while it is lowered. */
interface Body {
  /** The variables that its nested clauses may share. */
  readonly scope: ReadonlySet<string>;
  readonly literals: Literal[];
  /** The variable that holds the value of each nested call, by the call's text. */
  readonly values: Map<string, Term>;
}

/** Lowers the rules of one definition, and collects the predicates that their nested clauses become. */
export class Lowering {
  readonly predicates: Predicate[] = [];
  readonly #owner: string;
  readonly #resolve: (name: string) => string;
  #variables = 0;

  /** `resolve` maps a rule's name to the name of its predicate. */
  constructor(owner: string, resolve: (name: string) => string) {
    this.#owner = owner;
    this.#resolve = resolve;
  }

  /** `given` are literals that come before the clauses, such as a query's inputs. */
  rule(columns: readonly Expression[], clauses: readonly Clause[], given: readonly Literal[] = []): Rule {
    const scope = new Set([
      ...namesOf([...columns.flatMap(leavesOf), ...clauses.flatMap(exposed)]),
      ...given.flatMap(variablesOf),
    ]);
    const lowered: Body = { scope, literals: [...given], values: new Map() };
    const body = lowered.literals;
    for (const clause of clauses) body.push(...this.#clause(clause, lowered));
    const head = columns.map((column) => this.#value(column, lowered));
    if (body.length > MAX_BODY_LENGTH) {
      throw faultAt(
        body[MAX_BODY_LENGTH].at!,
        `a body has more clauses than the limit of ${MAX_BODY_LENGTH}`,
      );
    }
    return { head: head.map((term) => this.#term(term)), body };
  }

  /** Adds a generated predicate and returns its name, which contains spaces so that no user's rule can clash. */
  define(origin: Origin, arity: number, definition: Omit<Predicate, 'name' | 'origin' | 'arity'>): string {
    const name = `${this.#owner} ${origin} ${this.predicates.length}`;
    this.predicates.push({ name, origin, arity, ...definition });
    return name;
  }

  /** Binds constant data. A collection becomes a relation, so that joins can probe it. */
  bindData(binding: Binding, datum: Datum, at: Place): Literal[] {
    if (!isLinear(binding)) return this.#bind('identity', [constant(datum)], binding, at);
    const rows = destructure(binding, datum);
    const terms = bindingVariables(binding);
    if (rows.length !== 1) return [{ ...this.bindRows(terms, rows), at }];
    return terms.map((term, i) => call('identity', [constant(rows[0][i])], this.#term(term), at));
  }

  bindRows(terms: readonly Term[], rows: Predicate['rows'], traits?: Pick<Predicate, 'parameters'>): Atom {
    return atom(this.define('builtin', terms.length, { rules: [], rows, ...traits }), this.#terms(terms));
  }

  /** The literals of a clause. Those of its nested calls are added to `body`. */
  #clause(clause: Clause, body: Body): Literal[] {
    const { scope } = body;
    switch (clause.kind) {
      case 'pattern':
        return [this.#pattern(clause.terms, clause.at)];
      case 'rule':
        return [atom(this.#resolve(clause.name), this.#terms(clause.terms), clause.at)];
      case 'call':
        return clause.binding
          ? this.#binding(clause.expression, clause.binding, clause.at, body)
          : this.#filter(clause.expression, clause.at, body);
      case 'not': {
        const shared = mentioned(clause).filter(({ name }) => clause.listed ?? scope.has(name));
        return [this.#negate(this.rule(shared, clause.clauses), clause.at)];
      }
      case 'or': {
        const shared = mentioned(clause).filter(({ name }) => scope.has(name));
        const rules = clause.branches.map((branch) => this.rule(shared, branch));
        return [atom(this.define('or', shared.length, { rules }), shared, clause.at)];
      }
      case 'aggregate':
        return [this.#aggregate(clause)];
    }
  }

  #pattern([entity, attribute = BLANK, value = BLANK]: readonly Term[], at: Place): Atom {
    if (attribute.kind === 'constant' && attribute.value instanceof Keyword) {
      return atom(attribute.value.toString(), this.#terms([entity, value]), at);
    }
    const terms = this.#terms([entity, attribute, value]);
    if (value !== BLANK) return atom(ALL_FACTS.name, terms, at);
    const head = distinctVariables(terms);
    const body = [
      atom(
        ALL_FACTS.name,
        terms.map((term) => (term === BLANK ? this.#fresh() : term)),
        at,
      ),
    ];
    return atom(this.define('builtin', head.length, { rules: [{ head, body }] }), head, at);
  }

  /** The literal that holds where a rule's body has no solution for its head. */
  #negate(rule: Rule, at: Place): Literal {
    const shared = namesOf(rule.head);
    const [only] = rule.body;
    if (rule.body.length === 1 && !only.negated && shared.every((name) => variablesOf(only).includes(name))) {
      const isLocal = (term: Term): boolean => isVariable(term) && !shared.includes(term.name);
      const locals = only.terms.filter(isLocal);
      if (only.kind === 'call' ? !only.result && locals.length === 0 : locals.length === 0) {
        return { ...only, negated: true };
      }
      if (only.kind === 'atom' && isAttribute(only.relation) && namesOf(locals).length === locals.length) {
        return { ...mapTerms(only, (term) => (isLocal(term) ? BLANK : term)), negated: true };
      }
    }
    return { ...atom(this.define('not', shared.length, { rules: [rule] }), rule.head, at), negated: true };
  }

  #aggregate({ listed, outputs, clauses, at }: ClauseOf<'aggregate'>): Atom {
    const keys = distinctVariables(listed);
    const aggregates: Aggregates = [
      ...keys.map(() => undefined),
      ...outputs.map(({ column }) => column.aggregate),
    ];
    const rule = this.rule([...keys, ...headOf(outputs.map(({ column }) => column))], clauses);
    let name = this.define('aggregate', aggregates.length, { rules: [rule], aggregates });
    if (outputs.every(({ column }) => ZERO_WHEN_EMPTY.includes(column.aggregate!.name))) {
      const head = [...keys, ...outputs.map(() => this.#fresh())];
      const body = [atom(name, head, at)];
      const zeros = [...keys, ...outputs.map(() => constant(0))];
      const rules = [
        { head, body },
        { head: zeros, body: [this.#negate({ head: keys, body }, at)] },
      ];
      name = this.define('builtin', head.length, { rules, fillsZeros: true });
    }
    return atom(name, [...keys, ...outputs.map(({ target }) => target)], at);
  }

  #filter(test: Application, at: Place, body: Body): Literal[] {
    const { name, args } = test;
    if (CONDITIONALS.has(name)) {
      // The planner cannot look into a conditional, so it is also given each part of an `and` that it could use.
      const whole = asClauses(test);
      const clauses = whole ?? (name === 'and' ? args.flatMap((arg) => asClauses(arg) ?? []) : []);
      const literals = clauses.flatMap((clause) => this.#clause(clause, body));
      return whole ? literals : [...literals, { ...conditionalCall(this.#withoutLookups(test, body)), at }];
    }
    const { items, element } = membershipOf(test) ?? {};
    if (items && element) return this.bindData({ kind: 'collection', element }, items, at);
    const terms = args.map((arg) => this.#value(arg, body));
    if (name === 'missing?') return [this.#missing(terms[0], terms[1], at)];
    return LOOKUPS.has(name) ? this.#lookup(name, terms, undefined, at) : [call(name, terms, undefined, at)];
  }

  /** The term that holds an expression's value. Equal calls in one body are computed once. */
  #value(expression: Expression, body: Body): Term {
    if (!isApplication(expression)) return expression;
    const text = textOf(expression);
    if (!body.values.has(text)) {
      const result = { ...this.#fresh(), at: expression.at };
      body.literals.push(...this.#binding(expression, result, expression.at, body));
      body.values.set(text, result);
    }
    return body.values.get(text)!;
  }

  #withoutLookups(expression: Application, body: Body): Application {
    const args = expression.args.map((arg) => {
      if (!isApplication(arg)) return arg;
      return LOOKUPS.has(arg.name) ? this.#value(arg, body) : this.#withoutLookups(arg, body);
    });
    return { ...expression, args };
  }

  #binding(expression: Application, binding: Binding, at: Place, body: Body): Literal[] {
    const { name, args } = expression;
    if (CONDITIONALS.has(name)) {
      const result = binding.kind === 'variable' ? this.#term(binding) : this.#fresh();
      const literal = { ...conditionalCall(this.#withoutLookups(expression, body), result), at };
      return binding.kind === 'variable'
        ? [literal]
        : [literal, ...this.#bind('identity', [result], binding, at)];
    }
    const terms = args.map((arg) => this.#value(arg, body));
    const [first] = terms;
    if (LOOKUPS.has(name)) return this.#lookup(name, terms, binding, at);
    if (name !== 'identity' || first.kind !== 'constant') return this.#bind(name, terms, binding, at);
    try {
      return this.bindData(binding, first.value, at);
    } catch (error) {
      throw faultAt(at, `the constant does not fit its binding: ${messageOf(error)}`);
    }
  }

  #bind(name: string, terms: readonly Term[], binding: Binding, at: Place): Literal[] {
    if (binding.kind === 'variable') return [call(name, terms, this.#term(binding), at)];
    const whole = this.#fresh();
    const parts =
      binding.kind === 'collection'
        ? this.#bind(EACH, [whole], binding.element, at)
        : binding.parts.flatMap((part, i) => this.#bind(NTH, [whole, constant(i)], part, at));
    // Different items can give the same variables, as [1 2] and [1 3] do for [[?x]].
    const mayRepeat = binding.kind === 'collection' && binding.element.kind !== 'variable';
    return [call(name, terms, whole, at), ...(mayRepeat ? [this.#project([whole], parts, at)] : parts)];
  }

  /**
   * Wraps literals in one atom over their inputs and the variables that the user wrote, which are those with an `at`.
   * An aggregate counts every binding of its body, so a generated variable must stay out of that body unless the user's
   * variables determine it.
   */
  #project(inputs: readonly Term[], body: readonly Literal[], at: Place): Atom {
    const written = body.flatMap(termsOf).filter((term) => isVariable(term) && term.at);
    const head = distinctVariables([...inputs, ...written]);
    return atom(this.define('builtin', head.length, { rules: [{ head, body }] }), head, at);
  }

  #missing(entity: Term, attribute: Term, at: Place): Literal {
    const head = distinctVariables([entity, attribute]);
    return this.#negate({ head, body: [this.#pattern([entity, attribute], at)] }, at);
  }

  /** Lowers `get-else`, `get-some` or a `missing?` with a binding, as a union of mutually exclusive cases. */
  #lookup(name: string, terms: readonly Term[], binding: Binding | undefined, at: Place): Literal[] {
    const [entity, ...rest] = terms;
    const [value, result] = [this.#fresh(), this.#fresh()];
    const has = (attribute: Term): Literal => this.#pattern([entity, attribute, value], at);
    const lacks = (attribute: Term): Literal => this.#missing(entity, attribute, at);
    const gives = (...parts: Term[]): Literal =>
      call(parts.length > 1 ? 'tuple' : 'identity', parts, result, at);
    const bodies =
      name === 'get-some'
        ? rest.map((attribute, i) => [
            ...rest.slice(0, i).map(lacks),
            has(attribute),
            gives(attribute, value),
          ])
        : [
            [has(rest[0]), gives(name === 'get-else' ? value : constant(false))],
            [lacks(rest[0]), gives(name === 'get-else' ? rest[1] : constant(true))],
          ];
    const head = [...distinctVariables(terms), result];
    const lookup = atom(
      this.define('builtin', head.length, { rules: bodies.map((body) => ({ head, body })) }),
      head,
      at,
    );
    const literals = [
      lookup,
      ...(binding ? this.#bind('identity', [result], binding, at) : [call('identity', [result])]),
    ];
    // An attribute may have several values. Unless the binding includes the value, project it away.
    const bindsValue =
      binding?.kind === 'variable' || (binding?.kind === 'tuple' && binding.parts.length > 1);
    return bindsValue ? literals : [this.#project(terms, literals, at)];
  }

  #terms(terms: readonly Term[]): Term[] {
    return terms.map((term) => this.#term(term));
  }

  #term(term: Term): Term {
    return isVariable(term) && term.name === WILDCARD ? { ...this.#fresh(), at: term.at } : term;
  }

  #fresh(): ReturnType<typeof variable> {
    return variable(`_${this.#variables++}`);
  }
}
