// A query's shape is what remains when its arguments, constants, variable names and clause order are ignored.
import { toEdn } from '../../protocol/index.js';
import { type Constant, type Term, toJson } from '../program.js';
import { type Naming, refineColours } from './colour-refinement.js';
import {
  type Binding,
  type Clause,
  type Expression,
  type Input,
  isApplication,
  LOOKUPS,
  type QuerySyntax,
  WILDCARD,
} from './syntax.js';

/** A constant or an input: a position at which queries of one shape may have different values. */
export type Hole = Constant | Input;

export interface Shape {
  /** Queries with equal keys are equivalent when their holes, taken in order, are given the same values. */
  readonly key: string;
  readonly holes: readonly Hole[];
}

/** Rounds of colour refinement. Only long, nearly symmetric chains need more, and they merely miss sharing a plan. */
const REFINEMENTS = 2;
/** Refinement takes time quadratic in the number of variables, so it is skipped for queries with more than this. */
const MAX_REFINED = 48;

const shapes = new WeakMap<QuerySyntax, Shape>();

export function shapeOf(syntax: QuerySyntax): Shape {
  const shape = shapes.get(syntax) ?? findShape(syntax);
  shapes.set(syntax, shape);
  return shape;
}

function findShape(syntax: QuerySyntax): Shape {
  const namesBy = (naming: Naming): string[] => [...new Set(new Printer(naming).query(syntax).names)];
  const names = namesBy(() => '');
  // A variable's colour is computed from the text of the whole query, with only that variable marked.
  const colour = refineColours(names.length <= MAX_REFINED ? REFINEMENTS : 0, (colourOf) => {
    const marking = (own: string): string =>
      new Printer((name) => (name === own ? '*' : colourOf(name))).query(syntax).text;
    return new Map(names.map((name) => [name, marking(name)]));
  });
  const numbers = new Map(namesBy(colour).map((name, number) => [name, String(number)]));
  const { text, holes } = new Printer((name) => numbers.get(name)!).query(syntax);
  const { rules, hidden, pulls, order, window } = syntax;
  return { key: toJson([text, hidden, pulls, order, window, rules.map((rule) => rule.text).sort()]), holes };
}

/** The text of part of a query, with its variables and its holes in order of appearance. */
interface Printed {
  readonly text: string;
  readonly names: readonly string[];
  readonly holes: readonly Hole[];
}

const word = (text: string): Printed => ({ text, names: [], holes: [] });
const hole = (place: Hole): Printed => ({ text: '#', names: [], holes: [place] });

function list(label: string, parts: readonly Printed[]): Printed {
  return {
    text: `(${label} ${parts.map(({ text }) => text).join(' ')})`,
    names: parts.flatMap(({ names }) => names),
    holes: parts.flatMap(({ holes }) => holes),
  };
}

function set(label: string, parts: readonly Printed[]): Printed {
  return list(
    label,
    parts.toSorted((a, b) => (a.text < b.text ? -1 : Number(a.text > b.text))),
  );
}

class Printer {
  readonly #naming: Naming;

  constructor(naming: Naming) {
    this.#naming = naming;
  }

  query({ find, having, with: kept, inputs, clauses }: QuerySyntax): Printed {
    const columns = find.map((column) => this.#expression(column));
    const conditions = having.map((condition) => this.#expression(condition));
    const bindings = inputs.map((input) => list('input', [this.#binding(input.binding), hole(input)]));
    return list('query', [
      list('find', columns),
      set('having', conditions),
      this.#variables(kept),
      set('in', bindings),
      this.#body(clauses),
    ]);
  }

  #body(clauses: readonly Clause[]): Printed {
    const parts = clauses.map((clause) => this.#clause(clause));
    return set('and', parts);
  }

  #clause(clause: Clause): Printed {
    switch (clause.kind) {
      case 'not':
        return list('not', [this.#variables(clause.listed), this.#body(clause.clauses)]);
      case 'or': {
        const branches = clause.branches.map((branch) => this.#body(branch));
        return list('or', [this.#variables(clause.listed), set('', branches)]);
      }
      case 'aggregate': {
        const outputs = clause.outputs.map(({ target, column }) =>
          list('', [this.#term(target), this.#expression(column)]),
        );
        return list('aggregate', [
          this.#variables(clause.listed),
          set('', outputs),
          this.#body(clause.clauses),
        ]);
      }
      case 'call':
        return list('call', [
          this.#expression(clause.expression, true),
          clause.binding ? this.#binding(clause.binding) : word('test'),
        ]);
      case 'pattern':
        return list(
          clause.kind,
          clause.terms.map((term, place) => this.#expression(term, place !== 1)),
        );
      case 'rule':
        return list(
          `rule ${clause.name}`,
          clause.terms.map((term) => this.#expression(term, true)),
        );
    }
  }

  /** With `hasHoles`, constants are holes. Lists, and a lookup's attributes and default, are always part of the shape. */
  #expression(expression: Expression, hasHoles = false): Printed {
    if (hasHoles && expression.kind === 'constant' && !Array.isArray(expression.value))
      return hole(expression);
    if (!isApplication(expression)) return this.#term(expression);
    const { name, args, aggregate } = expression;
    return list(
      JSON.stringify(aggregate ?? name),
      args.map((arg, place) => this.#expression(arg, hasHoles && (place === 0 || !LOOKUPS.has(name)))),
    );
  }

  #binding(binding: Binding): Printed {
    if (binding.kind === 'variable') return this.#term(binding);
    const parts = binding.kind === 'tuple' ? binding.parts : [binding.element];
    return list(
      binding.kind,
      parts.map((part) => this.#binding(part)),
    );
  }

  #variables(variables: readonly Term[] | undefined): Printed {
    return variables ? set('listed', this.#terms(variables)) : word('unlisted');
  }

  #terms(terms: readonly Term[]): Printed[] {
    return terms.map((term) => this.#term(term));
  }

  #term(term: Term): Printed {
    if (term.kind !== 'variable') return word(term.kind === 'blank' ? 'blank' : toEdn(term.value));
    return term.name === WILDCARD
      ? word(WILDCARD)
      : { text: `?${this.#naming(term.name)}`, names: [term.name], holes: [] };
  }
}
