// One query that stands for many of one shape, its members. The holes in which they differ become variables, which
// relations of parameters bind for each member, and the member's number becomes the first column of the result.
import type { Datum } from '../../protocol/index.js';
import { destructure, isLinear } from './destructure.js';
import { type Constant, type Term, type Variable, variable } from '../program.js';
import { bindingVariables } from './scope.js';
import type { Hole } from '../syntax/shape.js';
import type { Clause, Input, QuerySyntax } from '../syntax/syntax.js';

export const MEMBER = variable('the member');

/** For each relation of parameters, its rows. Each starts with a member's number. */
export type ParameterRows = readonly (readonly (readonly Datum[])[])[];

/** The first relation has one row for each member, with all its single values. Each other input has a relation of its own. */
export class Parameters {
  /** The holes that vary. */
  readonly holes: readonly Hole[];
  /** The query with variables in those holes, and without those inputs. */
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
      find: [{ term: MEMBER }, ...syntax.find],
      inputs: syntax.inputs.filter((input) => !holes.includes(input)),
      clauses: this.#lift(syntax.clauses, []),
      order: syntax.order.map(({ column, descending }) => ({ column: column + 1, descending })),
    };
  }

  /** An input that is a product of lists could have far more rows than it has items. */
  static canVary(hole: Hole): boolean {
    return !isInput(hole) || isLinear(hole.binding);
  }

  /** A member's rows, given what it has in each of the holes. */
  rowsOf(member: number, values: readonly Datum[]): ParameterRows {
    const { holes } = this;
    const listed = holes.flatMap((hole, i) => (isListed(hole) ? [destructure(hole.binding, values[i])] : []));
    return [[values.filter((_, i) => isSingle(holes[i]))], ...listed].map((rows) =>
      rows.map((row) => [member, ...row]),
    );
  }

  /** Adds the variables that it puts in to `used`, since a clause that lists what it shares must list them too. */
  #lift(clauses: readonly Clause[], used: Variable[]): Clause[] {
    return clauses.map((clause): Clause => {
      if ('terms' in clause) {
        used.push(...clause.terms.flatMap((term) => this.#lifted.get(term) ?? []));
        return { ...clause, terms: clause.terms.map((term) => this.#lifted.get(term) ?? term) };
      }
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

/** What a query with these arguments has in a hole. */
export function valueIn(hole: Hole, { inputs }: QuerySyntax, args: readonly Datum[]): Datum {
  return isInput(hole) ? args[inputs.indexOf(hole)] : hole.value;
}

function isListed(hole: Hole): hole is Input {
  return isInput(hole) && hole.binding.kind !== 'variable';
}

function isSingle(hole: Hole): hole is Constant | Input {
  return !isListed(hole);
}
