import {
  atom,
  EACH_ATTRIBUTE,
  isAttribute,
  type Predicate,
  type PullPattern,
  type Query,
  variable,
} from '../language/index.js';
import { Demand, type PrefersFull, type Source } from './demand.js';
import { inline } from './inline.js';
import { Nodes } from './nodes.js';
import { dereference, type Plan } from './plan.js';
import { splitComputedJoins } from './split.js';
import type { Statistics } from './statistics.js';

/** `isRunning` says whether the engine already has the node with some key. */
export function planQuery(query: Query, statistics: Statistics, isRunning: (key: string) => boolean): Plan {
  const { program, root, pulls, order, window } = query;
  const source = { program, predicates: inline(program), statistics };
  const nodes = new Nodes();
  let output = planPredicate(source, root, nodes, reusing(source, root, isRunning));
  if (pulls.some(Boolean)) output = planPulls(output, pulls, nodes);
  if (window) output = nodes.add({ kind: 'window', input: output, order, window });
  const attributes = [
    ...[...source.predicates.values()].flatMap(attributesOf),
    ...pulls.flatMap(pulledAttributes),
  ];
  return { nodes: nodes.list, output, attributes: [...new Set(attributes)] };
}

function planPredicate(source: Source, name: string, nodes: Nodes, prefersFull?: PrefersFull): string {
  const demand = new Demand(source, prefersFull);
  const relation = demand.derive(name);
  splitComputedJoins(demand.derived);
  return nodes.addProgram(demand.derived, relation);
}

/** The query's own calls read a recursive rule in full if that is running anyway. */
function reusing(source: Source, root: string, isRunning: (key: string) => boolean): PrefersFull {
  const { program } = source;
  const answers = new Map<unknown, boolean>();
  return (name, scope) => {
    const stratum = program.stratum(name);
    const free = Array<boolean>(program.predicate(name).arity).fill(false);
    if (scope !== root || !stratum.recursive || !program.safety.allows(name, free)) return false;
    if (!answers.has(stratum))
      answers.set(stratum, isRunning(dereference(planPredicate(source, name, new Nodes())).key));
    return answers.get(stratum)!;
  };
}

/** Pulls each distinct entity of a column once, and joins the maps back into the rows. */
function planPulls(input: string, pulls: Query['pulls'], nodes: Nodes): string {
  const columns = pulls.map((_, i) => variable(`column${i}`));
  const body = [atom(input, columns)];
  const head = pulls.map((pattern, i) => {
    if (!pattern) return columns[i];
    const entities = pulls.length === 1 ? input : nodes.addRule({ head: [columns[i]], body: [body[0]] });
    const map = variable(`map${i}`);
    body.push(atom(nodes.add({ kind: 'pull', input: entities, pattern }), [columns[i], map]));
    return map;
  });
  return nodes.addRule({ head, body: pulls.length === 1 ? body.slice(1) : body });
}

function attributesOf({ rules }: Predicate): string[] {
  const relations = rules.flatMap(({ body }) =>
    body.flatMap((literal) => (literal.kind === 'atom' ? literal.relation : [])),
  );
  return relations.filter((relation) => isAttribute(relation) && relation !== EACH_ATTRIBUTE);
}

export function pulledAttributes(pattern: PullPattern | number | undefined): string[] {
  if (typeof pattern !== 'object') return [];
  return pattern.fields.flatMap(({ attribute, nested }) => [attribute, ...pulledAttributes(nested)]);
}
