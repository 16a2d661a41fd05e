// A query's shape is what remains when its arguments, constants, variable names and clause order are ignored.
import { toEdn } from '../../protocol/index.js';
import type { Constant, Term } from '../program.js';
import { type Naming, refineColours } from './colour-refinement.js';
import { type Binding, type Clause, type Column, type Input, type QuerySyntax, WILDCARD } from './syntax.js';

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
/** Functions whose arguments after the first are not holes, because their keywords name attributes. */
const LOOKUPS = ['get-else', 'get-some', 'missing?'];

const shapes = new WeakMap<QuerySyntax, Shape>();

export function shapeOf(syntax: QuerySyntax): Shape {
  const shape = shapes.get(syntax) ?? findShape(syntax);
  shapes.set(syntax, shape);
  return shape;
}

/** Whether the term at index `place` of a clause is a hole. Attribute names and lists are part of the shape. */
function isHole(clause: Clause, term: Term, place: number): term is Constant {
  if (term.kind !== 'constant' || Array.isArray(term.value)) return false;
  if (clause.kind === 'pattern') return place !== 1;
  return clause.kind !== 'call' || place === 0 || !LOOKUPS.includes(clause.name);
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
  const { rules, order, window } = syntax;
  return { key: JSON.stringify([text, order, window, rules.map((rule) => rule.text).sort()]), holes };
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

  query({ find, with: kept, inputs, clauses }: QuerySyntax): Printed {
    const columns = find.map((column) => this.#column(column));
    const bindings = inputs.map((input) => list('input', [this.#binding(input.binding), hole(input)]));
    return list('query', [
      list('find', columns),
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
          list('', [this.#term(target), this.#column(column)]),
        );
        return list('aggregate', [
          this.#variables(clause.listed),
          set('', outputs),
          this.#body(clause.clauses),
        ]);
      }
      default: {
        const parts = clause.terms.map((term, place) =>
          isHole(clause, term, place) ? hole(term) : this.#term(term),
        );
        if (clause.kind === 'call' && clause.binding) parts.push(list('to', [this.#binding(clause.binding)]));
        return list(clause.kind === 'pattern' ? clause.kind : `${clause.kind} ${clause.name}`, parts);
      }
    }
  }

  #column({ term, further = [], aggregate, pull }: Column): Printed {
    return list(JSON.stringify([aggregate, pull]), this.#terms([term, ...further]));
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
