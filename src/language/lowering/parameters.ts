// Merges many queries of one shape, the members, into one query. A hole is a constant or input in which members may
// differ. Holes become variables that parameter relations bind, and a member's number becomes the first result column.
import type { Datum } from '../../protocol/index.js';
import { destructure, isLinear } from './destructure.js';
import { type Constant, type Term, type Variable, variable } from '../program.js';
import type { Hole } from '../syntax/shape.js';
import { bindingVariables, type Clause, type Input, mapLeaves, type QuerySyntax } from '../syntax/syntax.js';

export const MEMBER = variable('the member');

/** The rows of each parameter relation. Each row starts with a member's number. */
export type ParameterRows = readonly (readonly (readonly Datum[])[])[];

/** The parameter relations. The first has one row of scalars per member. Each non-scalar input has its own relation. */
export class Parameters {
  /** The holes in which the members differ. */
  readonly holes: readonly Hole[];
  /** The merged query: variables replace the constants among `holes`, and the inputs among them are removed. */
  readonly syntax: QuerySyntax;
  /** The variables that each relation binds after `MEMBER`. */
  readonly variables: readonly (readonly Variable[])[];
  readonly #lifted = new Map<Term, Variable>();

  constructor(syntax: QuerySyntax, holes: readonly Hole[]) {
    const singles = holes.filter(isSingle).map((hole, i) => {
      if (isInput(hole)) return hole.binding as Variable;
      return this.#lifted.set(hole, variable(`parameter ${i}`)).get(hole)!;
    });
    this.holes = holes;
    this.variables = [singles, ...holes.filter(isListed).map(({ binding }) => bindingVariables(binding))];
    this.syntax = {
      ...syntax,
      find: [MEMBER, ...syntax.find],
      pulls: [undefined, ...syntax.pulls],
      inputs: syntax.inputs.filter((input) => !holes.includes(input)),
      clauses: this.#lift(syntax.clauses, []),
      order: syntax.order.map(({ column, descending }) => ({ column: column + 1, descending })),
    };
  }

  /** Whether a hole can be a parameter. A cross product of lists cannot: it may have far more rows than items. */
  static canVary(hole: Hole): boolean {
    return !isInput(hole) || isLinear(hole.binding);
  }

  /** A member's parameter rows, given its value for each hole. */
  rowsOf(member: number, values: readonly Datum[]): ParameterRows {
    const { holes } = this;
    if (this.variables.length === 1) return [[[member, ...values]]];
    const listed = holes.flatMap((hole, i) => (isListed(hole) ? [destructure(hole.binding, values[i])] : []));
    return [[values.filter((_, i) => isSingle(holes[i]))], ...listed].map((rows) =>
      rows.map((row) => [member, ...row]),
    );
  }

  /** Replaces holes with variables. Adds the variables to `used`, for an enclosing clause like `or-join` to list. */
  #lift(clauses: readonly Clause[], used: Variable[]): Clause[] {
    const lift = (term: Term): Term => {
      const parameter = this.#lifted.get(term);
      if (parameter) used.push(parameter);
      return parameter ?? term;
    };
    return clauses.map((clause): Clause => {
      if ('terms' in clause) return { ...clause, terms: clause.terms.map(lift) };
      if (clause.kind === 'call') return { ...clause, expression: mapLeaves(clause.expression, lift) };
      const inner: Variable[] = [];
      const lifted =
        clause.kind === 'or'
          ? { ...clause, branches: clause.branches.map((branch) => this.#lift(branch, inner)) }
          : { ...clause, clauses: this.#lift(clause.clauses, inner) };
      used.push(...inner);
      return clause.listed ? { ...lifted, listed: [...clause.listed, ...inner] } : lifted;
    });
  }
}

function isInput(hole: Hole): hole is Input {
  return 'binding' in hole;
}

/** The value that a query with these arguments has in a hole. */
export function valueIn(hole: Hole, { inputs }: QuerySyntax, args: readonly Datum[]): Datum {
  return isInput(hole) ? args[inputs.indexOf(hole)] : hole.value;
}

function isListed(hole: Hole): hole is Input {
  return isInput(hole) && hole.binding.kind !== 'variable';
}

function isSingle(hole: Hole): hole is Constant | Input {
  return !isListed(hole);
}
