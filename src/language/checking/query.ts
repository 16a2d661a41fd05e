import { type Datum, invalid, plural, within } from '../../protocol/index.js';
import { Program } from './checked-program.js';
import { Lowering } from '../lowering/lower.js';
import { MEMBER, type ParameterRows, type Parameters } from '../lowering/parameters.js';
import { atom, type Literal, type Predicate } from '../program.js';
import { define, type RuleSet } from './rule-set.js';
import { bindingVariables, distinctVariables } from '../lowering/scope.js';
import { headOf, type PullPattern, type QuerySyntax, type SortKey, type Window } from '../syntax/syntax.js';

/** A query with its arguments, checked against the rules that it calls. */
export interface Query {
  readonly program: Program;
  /** The predicate that holds the result's rows, before `pulls` and `window` are applied. */
  readonly root: string;
  readonly columns: readonly string[];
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

export function checkQuery(syntax: QuerySyntax, args: readonly Datum[], registered: RuleSet): Query {
  return check(syntax, registered, false, (lowering) => lowerInputs(syntax, args, lowering));
}

/** Checks a query that computes many queries of one shape. `syntax` and `args` may come from any one of them. */
export function checkSharedQuery(
  syntax: QuerySyntax,
  args: readonly Datum[],
  registered: RuleSet,
  { name, parameters, rows }: Sharing,
): Query {
  const fixed = args.filter((_, i) => parameters.syntax.inputs.includes(syntax.inputs[i]));
  return check(parameters.syntax, registered, true, (lowering) => [
    ...lowerInputs(parameters.syntax, fixed, lowering),
    ...parameters.variables.map((variables, place) =>
      lowering.bindRows([MEMBER, ...variables], rows[place], { parameters: { name, place } }),
    ),
  ]);
}

function check(
  syntax: QuerySyntax,
  registered: RuleSet,
  shared: boolean,
  inputs: (lowering: Lowering) => Literal[],
): Query {
  // A query's own rules shadow registered rules of the same name, except in calls from registered rules.
  const own = new Set(syntax.rules.map(({ name }) => name));
  const resolve = (name: string): string => (own.has(name) ? `${name} private` : name);
  const lowering = new Lowering('?query', resolve);
  const root = lowerFind(syntax, lowering, inputs(lowering));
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
  const { columns, order, window } = syntax;
  return { program, root, columns, pulls: syntax.find.map(({ pull }) => pull), order, window, shared };
}

function lowerInputs({ inputs }: QuerySyntax, args: readonly Datum[], lowering: Lowering): Literal[] {
  if (args.length !== inputs.length) {
    const names = inputs.length > 0 ? ` (:in ${inputs.map(({ text }) => text).join(' ')})` : '';
    throw invalid(
      `the query takes ${plural(inputs.length, 'argument')}${names}, but args has ${args.length}`,
    );
  }
  return inputs.flatMap(({ binding, text }, i) => {
    try {
      if (binding.kind === 'variable' && Array.isArray(args[i])) {
        throw invalid(`expected one value, but found an array; to bind each item, write [${text} ...]`);
      }
      return lowering.bindData(binding, args[i], bindingVariables(binding)[0].at!);
    } catch (error) {
      throw within(`args[${i}] does not fit ${text}`, error);
    }
  });
}

function lowerFind(syntax: QuerySyntax, lowering: Lowering, inputs: readonly Literal[]): string {
  const head = headOf(syntax.find);
  const aggregates = syntax.find.map(({ aggregate }) => aggregate);
  const kept = syntax.with.length > 0 ? distinctVariables([...head, ...syntax.with]) : head;
  let rule = lowering.rule(kept, syntax.clauses, inputs);
  if (kept !== head)
    rule = { head, body: [atom(lowering.define('query', kept.length, { rules: [rule] }), kept)] };
  return lowering.define('query', aggregates.length, {
    rules: [rule],
    aggregates: aggregates.some(Boolean) ? aggregates : undefined,
  });
}
