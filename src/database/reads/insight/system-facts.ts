// A database's own state as facts. `docs/explaining.md` lists the attributes.
import type { Dataflow } from '../../../dataflow/index.js';
import { dereference } from '../../../planner/index.js';
import type { Value } from '../../../protocol/index.js';
import type { RunningQuery } from '../../query/running-query.js';
import type { State } from '../../state.js';

export type SystemFact = readonly [entity: string, attribute: string, value: Value];

type Description = Readonly<Record<string, Value | readonly Value[] | undefined>>;

/** Declared, so that a query about what is not there just now gets no warning of a misspelling. */
export const SYSTEM_ATTRIBUTES = Object.entries({
  database: 'tx facts bytes history-bytes work',
  attribute: 'name facts',
  view: 'name text dataflow failure',
  dataflow: 'operator rows',
  operator: 'kind name rows bytes work',
  arrangement: 'of key rows bytes users',
  subscription: 'text view dataflow waiting-updates waiting-rows lag',
}).flatMap(([kind, fields]) => fields.split(' ').map((field) => `:${kind}/${field}`));

export function systemFacts(state: State): SystemFact[] {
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
    for (const { key, rows, bytes, users } of state.arrangements.followers.of(relation))
      describe('arrangement', `${of}${member > 0 ? `.${member}` : ''} ${key}`, () => ({
        of,
        key,
        rows,
        bytes,
        users,
      }));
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

  const { tx, facts: count, bytes, historyBytes, work } = state.stats();
  describe('database', '', () => ({ tx, facts: count, bytes, 'history-bytes': historyBytes, work }));
  for (const { name, facts: relation } of state.arrangements.attributes())
    arrangementsOf(
      describe('attribute', name, () => ({ name, facts: relation.count })),
      relation,
    );
  const running = new Map(state.views.running.map(({ name, answer }) => [name, dataflowOf(answer)]));
  for (const { name, text, failure } of state.views.list())
    describe('view', name, () => ({ name, text, failure, dataflow: running.get(name) }));
  for (const { number, subscriber, topic, outbox } of state.subscribers.all()) {
    const { text, view } = subscriber.interest.spec;
    const { updates, rows, oldest } = outbox.backlog;
    describe('subscription', number, () => ({
      text,
      view: view === undefined ? undefined : `view ${view}`.trim(),
      dataflow: dataflowOf(topic.flow.answer),
      'waiting-updates': updates,
      'waiting-rows': rows,
      lag: oldest === undefined ? 0 : tx - oldest + 1,
    }));
  }
  return facts;
}

/** Enough of a node's key, or of a reference, to tell it from all others. */
function short(key: string): string {
  return key.replace(/^(.{12})[^.]*(\.0$)?/, '$1');
}
