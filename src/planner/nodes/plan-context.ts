import {
  type Atom,
  type Call,
  EACH,
  hasInputs,
  isAttribute,
  isBound,
  isVariable,
  type Literal,
  variablesOf,
} from '../../language/index.js';
import {
  estimateJoin,
  joinCost,
  MIN_TRUSTED_FACTS,
  SELECTIVE,
  staysSingleValued,
  testsOn,
} from '../rules/estimates.js';
import { closureOf, isPositive } from '../rules/hypergraph.js';
import type { Nodes } from './nodes.js';
import type { Running } from '../plan.js';
import type { PlanEnvironment, Statistics } from '../statistics.js';

/** A filter is worth passing on to child views if at most this share of an attribute's facts passes it. */
const SELECTIVE_SHARE = 1 / 4;

/** Some variables are nearly a key if a row seldom shares their values, and one of them alone leaves few rows. */
const [MAX_ROWS_PER_KEY, MAX_ROWS_PER_VALUE] = [0.1, 8];
/** So few facts say too little about how values will be combined. */
const MIN_KEYED_FACTS = 4096;

/** A relation that holds running sums. */
export interface RunningRelation {
  readonly running: Running;
  readonly domain: string;
  /** The relation's partition columns, then its position column, then the columns of its statistics. */
  readonly columns: readonly number[];
  readonly fillsZeros: boolean;
}

/** What is known of a derived relation. */
export interface Traits {
  /** Columns that determine all the others. */
  readonly key?: readonly number[];
  /** Whether the relation holds only constants or demanded rows, and so is likely to be small. */
  readonly restricted?: boolean;
  /** Whether it is a demand for only a few rows. */
  readonly few?: boolean;
  readonly running?: RunningRelation;
}

/** What the planner consults to choose a view tree: statistics of the data, and the relations planned so far. */
export class PlanContext {
  readonly nodes: Nodes;
  /** Whether arithmetic may be expanded into rings. A ring cannot skip the single bindings that overflow. */
  readonly expandsArithmetic: boolean;
  /** Whether the plan will only be evaluated, and never kept up to date. */
  readonly isOneShot: boolean;
  readonly traits = new Map<string, Traits>();
  /** Throws if the caller has cancelled, or its deadline has passed. */
  readonly poll: () => void;
  readonly #statistics: Statistics;

  constructor(
    nodes: Nodes,
    { statistics, poll }: PlanEnvironment,
    expandsArithmetic: boolean,
    isOneShot: boolean,
  ) {
    this.isOneShot = isOneShot;
    this.poll = poll;
    this.nodes = nodes;
    this.expandsArithmetic = expandsArithmetic;
    this.#statistics = statistics;
  }

  isSingleValued(relation: string): boolean {
    return staysSingleValued(relation, this.#statistics);
  }

  /** Whether no entity has two values at present. Unlike `isSingleValued`, this needs no minimum number of facts. */
  hasNoSecondValue(relation: string): boolean {
    if (!isAttribute(relation)) return false;
    const { facts, distinct } = this.#statistics.sizes(relation);
    return distinct[0] === facts;
  }

  /** Whether an atom is selective: likely to restrict the query to a small part of the data. */
  isSelective(literal: Literal): literal is Atom & { negated: false; selective?: true } {
    if (!isPositive(literal) || variablesOf(literal).length === 0) return false;
    if (!isAttribute(literal.relation)) return this.traits.get(literal.relation)?.restricted === true;
    const matches = this.#statistics.count(literal);
    return (
      literal.terms.some(({ kind }) => kind === 'constant') &&
      matches * SELECTIVE <= this.#statistics.sizes(literal.relation).facts
    );
  }

  /** The tests with which an atom leaves only a small part of its relation. Undefined if it leaves more. */
  filterOf(literal: Literal, body: readonly Literal[]): Call[] | undefined {
    if (this.isSelective(literal)) return [];
    if (!isPositive(literal) || !isAttribute(literal.relation) || variablesOf(literal).length === 0)
      return undefined;
    const [statistics, tests] = [this.#statistics, testsOn(literal, body)];
    const { facts } = statistics.sizes(literal.relation);
    const passing =
      statistics.count(literal) * (facts < MIN_TRUSTED_FACTS ? 1 : statistics.selectivity(literal, tests));
    return facts > 0 && passing <= SELECTIVE_SHARE * facts ? tests : undefined;
  }

  /**
   * The estimated share of a variable's values that are left, when an atom keeps the rows that pass some tests and,
   * of those, the share `kept`. It is `kept` itself if the atom has no statistics yet.
   */
  shareOf(name: string, atom: Atom, tests: readonly Call[], kept: number): number {
    const statistics = this.#statistics;
    const sizes = isAttribute(atom.relation) ? statistics.sizes(atom.relation) : undefined;
    if (!sizes?.facts) return this.isSelective(atom) ? 0 : kept;
    const column = atom.terms.findIndex((term) => isVariable(term) && term.name === name);
    return (kept * statistics.count(atom) * statistics.selectivity(atom, tests)) / sizes.distinct[column];
  }

  /** Roughly the logarithm of how many rows an atom has for one value of a column. */
  fanOut({ relation }: Atom, column: number): number {
    if (column === 0 && this.isSingleValued(relation)) return 0;
    const sizes = isAttribute(relation) ? this.#statistics.sizes(relation) : undefined;
    if (sizes && sizes.facts >= MIN_TRUSTED_FACTS)
      return Math.round(2 * Math.log2(sizes.facts / sizes.distinct[column])) / 2;
    // Without statistics, guess that an entity has about one value and that a value has several entities.
    return sizes && column === 0 ? 0.25 : 1;
  }

  /** The rows that a join of some literals' attributes visits for one binding of `given`. Undefined if they have few facts. */
  rowsForEach(given: readonly string[], literals: readonly Literal[]): number | undefined {
    const body = literals.filter((literal) => literal.kind === 'call' || isAttribute(literal.relation));
    const sizes = body.filter(isPositive).map(({ relation }) => this.#statistics.sizes(relation).facts);
    if (sizes.length === 0 || Math.max(...sizes) < MIN_TRUSTED_FACTS) return undefined;
    return joinCost(body, given, this.#statistics);
  }

  /** Whether joining a part of a body on its own would cost several times as much as joining the whole body. */
  dwarfs(part: readonly Literal[], body: readonly Literal[]): boolean {
    const [alone, together] = [part, body].map((literals) => this.rowsForEach([], literals));
    return alone !== undefined && together !== undefined && alone > SELECTIVE * together;
  }

  /** Whether grouping a join of attributes by some variables would leave nearly all its rows apart. */
  isNearlyKeyedBy(key: readonly string[], literals: readonly Literal[]): boolean {
    const atoms = literals.filter(isPositive);
    const isLarge = ({ relation }: Atom): boolean =>
      isAttribute(relation) && this.#statistics.sizes(relation).facts >= MIN_KEYED_FACTS;
    if (key.length < 2 || !atoms.every(isLarge)) return false;
    const rowsFor = (given: readonly string[]): number =>
      estimateJoin(atoms, given, this.#statistics)?.rows ?? Infinity;
    return rowsFor(key) <= MAX_ROWS_PER_KEY && key.some((name) => rowsFor([name]) <= MAX_ROWS_PER_VALUE);
  }

  /** The closure of the given variables under the functional dependencies of some literals. */
  determined(given: Iterable<string>, literals: readonly Literal[]): Set<string> {
    return closureOf(given, literals, (literal, known) => this.#isFunctionOf(known, literal));
  }

  #isFunctionOf(known: ReadonlySet<string>, literal: Literal): boolean {
    if (literal.kind === 'call') return literal.name !== EACH && hasInputs(literal, known);
    const key = this.isSingleValued(literal.relation) ? [0] : this.traits.get(literal.relation)?.key;
    return (
      !literal.negated && key !== undefined && key.every((column) => isBound(literal.terms[column], known))
    );
  }
}
