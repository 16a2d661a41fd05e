// Formats rules and joins for `explain`, in a notation close to the query language and with the user's own names.
import {
  type Atom,
  type Call,
  call,
  type Case,
  EACH_ATTRIBUTE,
  isAttribute,
  isVariable,
  type Literal,
  mapTerms,
  type Rule,
  type Term,
  termsOf,
  variable,
} from '../../../language/index.js';
import type { Proposer, Step } from '../../../planner/index.js';
import { abbreviate, toEdn } from '../../../protocol/index.js';

export class Notation {
  readonly #relation: (reference: string) => string;
  readonly #variables = new Map<string, string>();

  /** A variable that occurs in several of the rules must mean the same in each. `relation` names a relation. */
  constructor(rules: readonly Rule[], relation: (reference: string) => string) {
    this.#relation = relation;
    const variables = rules
      .flatMap(({ head, body }) => [...head, ...body.flatMap(termsOf)])
      .filter(isVariable);
    for (const { name, label } of variables) if (label?.startsWith('?')) this.variable(name, label);
    for (const { name, label } of variables)
      this.variable(name, `?${/^[a-z]{2,}/.exec(label ?? '')?.[0] ?? '_'}`);
  }

  /** A unique display name. Inlining can give two variables the same label, and lowering adds unlabelled ones. */
  variable(name: string, label = '?_'): string {
    const taken = new Set(this.#variables.values());
    for (let number = 1, text = label; !this.#variables.has(name); text = `${label}${++number}`)
      if (!taken.has(text)) this.#variables.set(name, text);
    return this.#variables.get(name)!;
  }

  term(term: Term): string {
    if (term.kind === 'blank') return '_';
    return term.kind === 'variable' ? this.variable(term.name) : abbreviate(toEdn(term.value), 40);
  }

  form(operator: string, terms: readonly (Term | string)[]): string {
    return `(${[operator, ...terms.map((term) => (typeof term === 'string' ? term : this.term(term)))].join(' ')})`;
  }

  literal(literal: Literal): string {
    const text = literal.kind === 'call' ? this.#call(literal) : this.#atom(literal);
    return literal.negated ? `(not ${text})` : text;
  }

  body({ body }: Rule): string {
    return body.map((literal) => this.literal(literal)).join(' ');
  }

  /** The order in which a join binds its variables, and what proposes the values of each. */
  order(steps: readonly Step[]): string {
    const bound = new Set<string>();
    const fresh = (terms: readonly Term[]): string[] =>
      terms.flatMap((term) =>
        term.kind === 'variable' && bound.size < bound.add(term.name).size ? this.term(term) : [],
      );
    const parts = steps.flatMap((step) => {
      if (step.kind === 'extend') {
        bound.add(step.variable);
        return `${this.variable(step.variable)} from ${this.#proposers(step.proposers)}`;
      }
      const names = fresh(
        step.kind === 'call' ? termsOf(step.call) : step.kind === 'lookup' ? [] : step.atom.terms,
      );
      if (names.length === 0 || step.kind === 'source') return [];
      return `${names.join(' ')} from ${step.kind === 'call' ? (step.call.cases ? 'or' : step.call.name) : this.name(step.atom)}`;
    });
    return parts.length > 0 ? parts.join(', then ') : 'only tests';
  }

  name({ relation }: Atom): string {
    if (relation === EACH_ATTRIBUTE) return 'every attribute';
    return isAttribute(relation) ? relation : this.#relation(relation);
  }

  #proposers(proposers: readonly Proposer[]): string {
    if (proposers.length > 1)
      return `the fewest of ${proposers.map(({ atom }) => this.#atom(atom)).join(' ')}`;
    return `${proposers[0].kind === 'range' ? 'a range of ' : ''}${this.name(proposers[0].atom)}`;
  }

  #atom(atom: Atom): string {
    if (!isAttribute(atom.relation)) return this.form(this.name(atom), atom.terms);
    const [entity, ...rest] = atom.terms.map((term) => this.term(term));
    return `[${entity} ${atom.terms.length > 2 ? '' : `${atom.relation} `}${rest.join(' ')}]`;
  }

  #call(literal: Call): string {
    const { name, terms, result, cases } = literal;
    if (!cases) return `[${this.form(name, terms)}${result ? ` ${this.term(result)}` : ''}]`;
    const all = termsOf(literal);
    const branches = cases.map((branch) => this.body(unifyWith(branch, all)));
    return this.form(
      'or',
      branches.map((branch) => `(and ${branch})`),
    );
  }
}

/** A case of an expression, written with the caller's terms. */
function unifyWith({ head, body }: Case, args: readonly Term[]): Rule {
  const convert = (term: Term): Term => {
    if (!isVariable(term)) return term;
    return (
      args[head.findIndex((each) => isVariable(each) && each.name === term.name)] ??
      variable(`${term.name} in case`)
    );
  };
  const equalities = head.flatMap((term, i) =>
    convert(term) === args[i] ? [] : call('=', [args[i], convert(term)]),
  );
  return { head: args, body: [...body.map((each) => mapTerms(each, convert)), ...equalities] };
}
