// A database's own state as facts. `docs/explaining.md` lists the attributes.
import { Facts } from '../../../arrangements/index.js';
import type { Dataflow } from '../../../dataflow/index.js';
import { dereference } from '../../../planner/index.js';
import type { Stats, Value } from '../../../protocol/index.js';
import type { QueryContext, RunningQuery } from '../../query/running-query.js';
import type { Subscribers } from '../../live/subscribers.js';
import type { Views } from '../../live/views.js';

export type SystemFact = readonly [entity: string, attribute: string, value: Value];

type Description = Readonly<Record<string, Value | readonly Value[] | undefined>>;

/** These attributes are declared, so that querying one that has no facts yet gives no "never been used" warning. */
export const SYSTEM_ATTRIBUTES = Object.entries({
  database: 'tx facts bytes history-bytes work',
  attribute: 'name facts',
  view: 'name text dataflow failure',
  dataflow: 'operator rows',
  operator: 'kind name rows bytes work',
  arrangement: 'of key rows bytes users',
  subscription: 'text view dataflow waiting-updates waiting-rows lag',
}).flatMap(([kind, fields]) => fields.split(' ').map((field) => `:${kind}/${field}`));

interface Parts {
  readonly context: QueryContext;
  readonly views: Views;
  readonly subscribers: Subscribers;
}

export function systemFacts(
  { context: { arrangements }, views, subscribers }: Parts,
  stats: Stats,
): SystemFact[] {
  const facts: SystemFact[] = [];
  const described = new Set<string>();
  const describe = (
    kind: string,
    id: string | number,
    describing: (entity: string) => Description,
  ): string => {
    const entity = `${kind} ${id}`.trim();
    if (described.size === described.add(entity).size) return entity;
    for (const [field, held] of Object.entries(describing(entity)))
      for (const value of [held ?? []].flat()) facts.push([entity, `:${kind}/${field}`, value]);
    return entity;
  };
  const arrangementsOf = (of: string, relation: Dataflow['output'], member = 0): void => {
    const owner = member > 0 ? `${of}.${member}` : of;
    const column = relation instanceof Facts && relation.column;
    const own = column
      ? [{ key: 'column', rows: relation.listed, bytes: relation.columnBytes, users: 1 }]
      : [];
    for (const { key, rows, bytes, users } of [...own, ...arrangements.indexes.of(relation)])
      describe('arrangement', `${owner} ${key}`, () => ({ of, key, rows, bytes, users }));
  };
  const dataflowOf = ({ dataflow, plan }: RunningQuery): string =>
    describe('dataflow', short(dataflow.key), () => ({
      rows: dataflow.output.count,
      operator: dataflow.nodes.map(({ key, operator: { outputs }, scope, work }) =>
        describe('operator', short(key), (entity) => {
          outputs.forEach((output, member) => arrangementsOf(entity, output, member));
          const names = Object.entries(plan.names).filter(([relation]) => dereference(relation).key === key);
          return {
            kind: plan.nodes.find((node) => node.key === key)!.kind,
            name: [...new Set(names.map(([, name]) => name.split(' ')[0]))].filter(
              (name) => !name.startsWith('?'),
            ),
            rows: outputs.reduce((rows, { count }) => rows + count, 0),
            bytes: scope.memory.bytes,
            work,
          };
        }),
      ),
    }));

  const { tx, facts: count, bytes, historyBytes, work } = stats;
  describe('database', '', () => ({ tx, facts: count, bytes, 'history-bytes': historyBytes, work }));
  for (const { name, facts: relation } of arrangements.attributes())
    arrangementsOf(
      describe('attribute', name, () => ({ name, facts: relation.count })),
      relation,
    );
  const dataflows = new Map(views.running.map(({ name, running }) => [name, dataflowOf(running)]));
  for (const { name, text, failure } of views.list())
    describe('view', name, () => ({ name, text, failure, dataflow: dataflows.get(name) }));
  for (const { number, subscriber, result } of subscribers.all()) {
    const { text, view } = subscriber.options.spec;
    const { updates, rows, oldest } = subscriber.queue.backlog!;
    describe('subscription', number, () => ({
      text,
      view: view === undefined ? undefined : `view ${view}`.trim(),
      dataflow: dataflowOf(result.plan.running),
      'waiting-updates': updates,
      'waiting-rows': rows,
      lag: oldest === undefined ? 0 : tx - oldest + 1,
    }));
  }
  return facts;
}

/** Shortens a node's key, or a reference, to a prefix that is long enough to be unique. */
function short(key: string): string {
  return key.replace(/^(.{12})[^.]*(\.0$)?/, '$1');
}
