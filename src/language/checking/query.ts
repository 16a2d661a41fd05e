import {
  type Datum,
  invalid,
  looksLikeLookupRef,
  NO_LOOKUP_REFS,
  plural,
  within,
} from '../../protocol/index.js';
import { Program } from './checked-program.js';
import { BUILTINS } from '../functions/builtins.js';
import { lowerFind } from '../lowering/find.js';
import { Lowering } from '../lowering/lower.js';
import { MEMBER, type ParameterRows, type Parameters } from '../lowering/parameters.js';
import { type Literal, namesOf, type Predicate } from '../program.js';
import { define, type RuleSet } from './rule-set.js';
import {
  bindingVariables,
  clausesIn,
  singleVariables,
  type PullPattern,
  type QuerySyntax,
  type SortKey,
  type Window,
} from '../syntax/syntax.js';

/** A query with its arguments, checked against the rules that it calls. */
export interface Query {
  readonly program: Program;
  /** The predicate that holds the result's rows, before `pulls` and `window` are applied. */
  readonly root: string;
  readonly columns: readonly string[];
  /** The number of further columns of `root`, which only sort the rows. */
  readonly hidden: number;
  /** For each column, what to pull from its entity, if anything. */
  readonly pulls: readonly (PullPattern | undefined)[];
  readonly order: readonly SortKey[];
  readonly window?: Window;
  /** Whether the query merges many queries (members). If so, column 0 is the member, and `window` is per member. */
  readonly shared: boolean;
}

export interface Sharing {
  /** A name that distinguishes this shared query's parameter relations from those of any other. */
  readonly name: string;
  readonly parameters: Parameters;
  /** The parameter rows of the initial members. */
  readonly rows: ParameterRows;
}

/** The predicate of a rule in a query's `:rules`. */
export const ownName = (name: string): string => `${name} private`;

export function checkQuery(syntax: QuerySyntax, args: readonly Datum[], registered: RuleSet): Query {
  const query = check(syntax, syntax, registered, (lowering) => lowerInputs(syntax, args, lowering));
  checkLists(syntax, args, query.program);
  return query;
}

/** Checks a query that computes many queries of one shape. `syntax` and `args` may come from any one of them. */
export function checkSharedQuery(
  syntax: QuerySyntax,
  args: readonly Datum[],
  registered: RuleSet,
  { name, parameters, rows }: Sharing,
): Query {
  const fixed = args.filter((_, i) => parameters.syntax.inputs.includes(syntax.inputs[i]));
  return check(parameters.syntax, syntax, registered, (lowering) => [
    ...lowerInputs(parameters.syntax, fixed, lowering),
    ...parameters.variables.map((variables, place) =>
      lowering.bindRows([MEMBER, ...variables], rows[place], { parameters: { name, place } }),
    ),
  ]);
}

/** `syntax` differs from the `written` query if it merges many. */
function check(
  syntax: QuerySyntax,
  written: QuerySyntax,
  registered: RuleSet,
  inputs: (lowering: Lowering) => Literal[],
): Query {
  // A query's own rules shadow registered rules of the same name, except in calls from registered rules.
  const own = new Set(syntax.rules.map(({ name }) => name));
  const resolve = (name: string): string => (own.has(name) ? ownName(name) : name);
  const lowering = new Lowering('?query', resolve);
  const singles = namesOf(written.inputs.flatMap(({ binding }) => singleVariables(binding)));
  const root = lowerFind(syntax, lowering, { literals: inputs(lowering), singles });
  const local = [
    ...lowering.predicates,
    ...define(syntax.rules, resolve).flatMap(({ predicates }) => predicates),
  ];
  const byName = new Map(local.map((predicate) => [predicate.name, predicate]));
  const program = new Program(local, {
    get: (name) => byName.get(name) ?? registered.predicates.get(name),
    values: () => new Map<string, Predicate>([...registered.predicates, ...byName]).values(),
  });
  program.checkRules();
  program.safety.require(byName.get(root)!, Array<boolean>(syntax.find.length).fill(false));
  const { columns, hidden, pulls, order, window } = syntax;
  return { program, root, columns, hidden, pulls, order, window, shared: syntax !== written };
}

function lowerInputs({ inputs }: QuerySyntax, args: readonly Datum[], lowering: Lowering): Literal[] {
  if (args.length !== inputs.length) {
    const names = inputs.length > 0 ? ` (:in ${inputs.map(({ text }) => text).join(' ')})` : '';
    const mayBeRules = args.some((arg) => typeof arg === 'string' && /^\s*\[[\s[]*\(/.test(arg));
    throw invalid(
      `the query takes ${plural(inputs.length, 'argument')}${names}, but args has ${args.length}${mayBeRules ? '; rules go in the option rules' : ''}`,
    );
  }
  return inputs.flatMap(({ binding, text }, i) => {
    try {
      return lowering.bindData(binding, args[i], bindingVariables(binding)[0].at!);
    } catch (error) {
      throw within(`args[${i}] does not fit ${text}`, error);
    }
  });
}

/** A list for one variable is a mistake, unless some function could look into it. No fact holds a list. */
function checkLists({ inputs, clauses }: QuerySyntax, args: readonly Datum[], program: Program): void {
  const takesList = (literal: Literal): boolean =>
    literal.kind === 'call' &&
    (literal.cases?.some(({ body }) => body.some(takesList)) ??
      BUILTINS.get(literal.name)!.takesList === true);
  inputs.forEach(({ binding, text }, i) => {
    const arg = args[i];
    if (binding.kind !== 'variable' || !Array.isArray(arg)) return;
    const isMatched = clausesIn(clauses).some(
      (clause) => clause.kind === 'pattern' && namesOf(clause.terms).includes(binding.name),
    );
    const rules = [...program.predicates()].flatMap((predicate) => predicate.rules);
    if (!isMatched && rules.some(({ body }) => body.some(takesList))) return;
    const hint = looksLikeLookupRef(arg) ? NO_LOOKUP_REFS : `to bind each item, write [${text} ...]`;
    throw invalid(`args[${i}] does not fit ${text}: expected one value, but found an array; ${hint}`);
  });
}
