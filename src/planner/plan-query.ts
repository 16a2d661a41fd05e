import {
  type Atom,
  atom,
  EACH_ATTRIBUTE,
  isAttribute,
  isBound,
  isDerived,
  type Predicate,
  type PullPattern,
  type Query,
  variable,
  variablesOf,
} from '../language/index.js';
import { invalid } from '../protocol/index.js';
import { Assembly } from './assemble.js';
import { Demand, inFull, type PrefersFull, type Source } from './rewriting/demand.js';
import { planFactors } from './aggregates/factorised-result.js';
import { inline } from './rewriting/inline.js';
import { PlanContext } from './nodes/plan-context.js';
import { Nodes } from './nodes/nodes.js';
import type { Definition, Plan } from './plan.js';
import { selectFrom, signatureOf } from './rewriting/selections.js';
import { joinCost } from './rules/estimates.js';
import { splitComputedJoins } from './rewriting/computed-joins.js';
import type { PlanEnvironment } from './statistics.js';

/** Indexing this many rows of a live relation costs about as much as deriving one row again. */
const ROWS_INDEXED_PER_ROW_DERIVED = 4;
const FIRST = { offset: 0, limit: 1 };

export interface PlanOptions {
  /** Whether the plan will only be evaluated, and never kept up to date. */
  readonly isOneShot?: boolean;
  /** Whether to return the result as factors instead of rows. See `planFactors`. */
  readonly factorised?: boolean;
  /** Whether arithmetic may be expanded into rings. The default is true. See `PlanContext`. */
  readonly expandsArithmetic?: boolean;
}

export function planQuery(query: Query, options: PlanOptions, environment: PlanEnvironment): Plan {
  const { program, root, pulls, hidden, order, window } = query;
  const { statistics, liveRows, poll } = environment;
  const source = { program, predicates: inline(program, statistics, poll), statistics, poll };
  const context = (isOneShot = false): PlanContext =>
    new PlanContext(new Nodes(), environment, options.expandsArithmetic ?? true, isOneShot);
  const rowsInFull = (name: string): number | undefined => {
    if (!liveRows) return undefined;
    const { assembly, relation } = assemble(source, name, context());
    return liveRows(assembly.referenceTo(relation));
  };
  const known = context(options.isOneShot);
  const { nodes } = known;
  const { assembly, relation } = assemble(
    source,
    root,
    known,
    reusing(source, root, rowsInFull),
    options.isOneShot && hasOneRowAtMost(source, root),
  );
  const common = { names: assembly.names, ...attributesRead(source.predicates.values(), pulls) };
  if (options.factorised) {
    if (program.predicate(root).aggregates || pulls.some(Boolean) || order.length > 0 || window) {
      throw invalid('a factorised query finds only variables, and has no :order-by, :limit or :offset');
    }
    const { output, factors } = planFactors(assembly.rulesOf(relation)[0], known);
    return { nodes: nodes.neededBy(output), output, factors, ...common };
  }
  const { definition, parameters } = definitionOf(source, root);
  const mayReuse = definition && known.expandsArithmetic;
  const selection =
    mayReuse &&
    planSelection(
      definition,
      parameters.map((each) => ({ ...each, relation: assembly.referenceTo(inFull(each.relation)) })),
      environment,
      nodes,
    );
  let output = selection || assembly.referenceTo(relation);
  const isWhole = !selection && parameters.length === 0 && !pulls.some(Boolean) && !window && hidden === 0;
  if (pulls.some(Boolean)) output = planPulls(output, pulls, nodes);
  // Of the bindings that give one row, only the first in the order is kept.
  if (hidden > 0)
    output = nodes.add({
      kind: 'window',
      input: output,
      order,
      window: FIRST,
      partition: pulls.length - hidden,
    });
  if (window)
    output = nodes.add({ kind: 'window', input: output, order, window, partition: Number(query.shared) });
  return { nodes: nodes.neededBy(output), output, definition: isWhole ? definition : undefined, ...common };
}

/** The query as one rule without calls, if it is one, apart from the atom that binds its single-valued parameters. */
function definitionOf({ predicates }: Source, root: string): { definition?: Definition; parameters: Atom[] } {
  const { rules, aggregates } = predicates.get(root)!;
  if (rules.length !== 1) return { parameters: [] };
  const [{ head, body: all }] = rules;
  const parameters = all.filter(
    (literal): literal is Atom =>
      isDerived(literal) && predicates.get(literal.relation)!.parameters?.place === 0,
  );
  const body = all.filter((literal) => !parameters.includes(literal as Atom));
  const signature = signatureOf(body);
  return { definition: signature ? { rule: { head, body }, aggregates, signature } : undefined, parameters };
}

/** Plans a query as a selection of a live result, if there is one that costs less to index than the query to evaluate. */
function planSelection(
  query: Definition,
  parameters: readonly Atom[],
  { statistics, livePlans, liveRows }: PlanEnvironment,
  nodes: Nodes,
): string | undefined {
  const given = new Set(parameters.flatMap(variablesOf));
  for (const live of livePlans?.(query.signature) ?? []) {
    const rule = selectFrom(live.output, live.definition!, query, given);
    if (
      !rule ||
      liveRows!(live.output)! >
        ROWS_INDEXED_PER_ROW_DERIVED * (joinCost(query.rule.body, given, statistics) ?? 0)
    )
      continue;
    nodes.addAll(live.nodes);
    return nodes.addRules({ head: rule.head, body: [...parameters, ...rule.body] });
  }
  return undefined;
}

function assemble(
  source: Source,
  name: string,
  context: PlanContext,
  prefersFull?: PrefersFull,
  isCheck = false,
): { assembly: Assembly; relation: string } {
  const check = isCheck ? name : undefined;
  let demand = new Demand(source, prefersFull, check);
  const relation = demand.derive(name);
  // A predicate that one call needs in full is not evaluated a second time for the demand of another.
  const twice = [...demand.demanded].filter((each) => demand.derived.has(inFull(each)));
  if (twice.length > 0) {
    demand = new Demand(
      source,
      (...call) => twice.includes(call[0]) || (prefersFull?.(...call) ?? false),
      check,
    );
    demand.derive(name);
  }
  splitComputedJoins(demand.derived);
  return { assembly: new Assembly(demand.derived, relation, context, isCheck), relation };
}

/** Whether every column of a one-shot query is given, as a constant or as a single-valued parameter. */
function hasOneRowAtMost(source: Source, root: string): boolean {
  const { rules } = source.predicates.get(root)!;
  const given = new Set(definitionOf(source, root).parameters.flatMap(variablesOf));
  return rules.length === 1 && rules[0].head.every((term) => isBound(term, given));
}

/**
 * Makes the query's own calls read a predicate in full if the engine already maintains it in full. That may need a new
 * index on it, so a predicate that is not recursive is evaluated for its demand instead if that costs far less.
 */
function reusing(
  { program }: Source,
  root: string,
  rowsInFull: (name: string) => number | undefined,
): PrefersFull {
  const sizes = new Map<string, number | undefined>();
  return (name, scope, demandCost) => {
    if (scope !== root || program.predicate(name).origin !== 'rule') return false;
    if (!sizes.has(name)) sizes.set(name, rowsInFull(name));
    const rows = sizes.get(name);
    return rows !== undefined && rows <= ROWS_INDEXED_PER_ROW_DERIVED * demandCost();
  };
}

/** Pulls each distinct entity of a column once, and joins the maps back into the rows. */
function planPulls(input: string, pulls: Query['pulls'], nodes: Nodes): string {
  const columns = pulls.map((_, i) => variable(`column${i}`));
  const body = [atom(input, columns)];
  const head = pulls.map((pattern, i) => {
    if (!pattern) return columns[i];
    const entities = pulls.length === 1 ? input : nodes.addRules({ head: [columns[i]], body: [body[0]] });
    const map = variable(`map${i}`);
    body.push(atom(nodes.add({ kind: 'pull', input: entities, pattern }), [columns[i], map]));
    return map;
  });
  return nodes.addRules({ head, body: pulls.length === 1 ? body.slice(1) : body });
}

export function attributesRead(
  predicates: Iterable<Predicate>,
  pulls: Query['pulls'],
): Pick<Plan, 'attributes' | 'readsEveryAttribute'> {
  const named = [...[...predicates].flatMap(attributesOf), ...pulls.flatMap(pulledAttributes)];
  return {
    attributes: [...new Set(named)].filter((name) => name !== EACH_ATTRIBUTE),
    readsEveryAttribute: named.includes(EACH_ATTRIBUTE) || pulls.some(hasWildcard),
  };
}

function attributesOf({ rules }: Predicate): string[] {
  const relations = rules.flatMap(({ body }) =>
    body.flatMap((literal) => (literal.kind === 'atom' ? literal.relation : [])),
  );
  return relations.filter(isAttribute);
}

export function pulledAttributes(pattern: PullPattern | number | undefined): string[] {
  if (typeof pattern !== 'object') return [];
  return pattern.fields.flatMap(({ attribute, nested }) => [attribute, ...pulledAttributes(nested)]);
}

export function hasWildcard(pattern: PullPattern | number | undefined): boolean {
  return (
    typeof pattern === 'object' &&
    (pattern.wildcard || pattern.fields.some(({ nested }) => hasWildcard(nested)))
  );
}
