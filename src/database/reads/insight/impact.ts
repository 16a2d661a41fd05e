import { type Arrangements, ENTITY, VALUE } from '../../../arrangements/index.js';
import {
  Action,
  ACTION_MASK,
  ATTRIBUTE_SHIFT,
  type Batch,
  type Datum,
  type Impact,
  REFERENCE,
  STEP_WIDTH,
  type ViewImpact,
} from '../../../protocol/index.js';
import type { QueryContext, RunningQuery } from '../../query/running-query.js';
import { Difference } from '../../query/difference.js';
import type { Entry } from '../../history/page.js';
import { Rewind } from '../../history/rewind.js';
import type { LiveResults } from '../../live/live-results.js';
import type { Views } from '../../live/views.js';
import type { LatestCommit } from '../../query/commit-point.js';

interface Parts {
  readonly context: QueryContext;
  readonly head: LatestCommit;
  readonly results: LiveResults;
  readonly views: Views;
}

/**
 * Computes how a retraction would change each view, without committing it or notifying subscribers. It removes the
 * facts by rewinding a made-up commit that added them, and then replays that commit. The rows that a view gains in the
 * replay are those that the retraction would remove, and vice versa. The cost is that of two retractions.
 */
export function impact({ context, head, results, views }: Parts, retraction: Batch): Impact {
  const { arrangements, engine } = context;
  views.startAll();
  const all = views.running;
  const stepper = engine.confinedTo({ nodes: all.flatMap(({ running }) => running.dataflow.nodes) });
  const rewind = new Rewind(arrangements, stepper, [asIfAdded(retraction, arrangements)], () => true);
  const changed: ViewImpact[] = [];
  // An interrupted view must be evaluated from scratch, so cancellation is ignored here. Only a shutdown interrupts.
  arrangements.meter.polling(undefined, () => {
    try {
      rewind.back();
      rewind.forward(1, (affected) => {
        for (const { name, running } of all) {
          const { failure } = running.dataflow;
          if (failure) changed.push({ name, added: [], removed: [], failure: failure.message });
          else if (affected.has(running.dataflow) && running.output.changed)
            changed.push(reversed(name, running));
        }
      });
    } finally {
      rewind.finish();
      results.restart(rewind.stopped);
    }
    arrangements.meter.poll();
  });
  return { tx: head.tx, views: changed.sort((a, b) => (a.name < b.name ? -1 : 1)) };
}

function reversed(name: string, running: RunningQuery): ViewImpact {
  const { added, removed } = Difference.of(running).decode();
  return { name, added: removed, removed: added };
}

/** Makes up a history entry that adds the facts which the batch would retract. Absent facts are left out. */
function asIfAdded({ steps, attributes, values: given }: Batch, arrangements: Arrangements): Entry {
  const { dictionary } = arrangements;
  const known = (cell: number): number =>
    cell < REFERENCE ? cell : dictionary.lookup(given[cell - REFERENCE]);
  const rows = attributes.map(() => new Set<number>());
  for (let at = 0; at < steps.length; at += STEP_WIDTH) {
    const place = steps[at] >> ATTRIBUTE_SHIFT;
    const attribute = arrangements.attribute(attributes[place]);
    if (!attribute) continue;
    const entity = known(steps[at + 1]);
    const isAll = (steps[at] & ACTION_MASK) === Action.retractAll;
    for (const row of isAll
      ? attribute.facts.byEntity.rows(entity)
      : [attribute.facts.find2(entity, known(steps[at + 2]))])
      if (attribute.facts.isPresent(row)) rows[place].add(row);
  }
  const values: Datum[] = [];
  const refer = (cell: number): number =>
    cell < REFERENCE ? cell : REFERENCE + values.push(dictionary.decode(cell)) - 1;
  const changes = attributes.flatMap((attribute, place) => {
    const facts = arrangements.attribute(attribute)?.facts;
    const cells = [...rows[place]].flatMap((row) => [
      refer(facts!.cell(row, ENTITY)),
      refer(facts!.cell(row, VALUE)),
    ]);
    return facts ? { attribute, added: Int32Array.from(cells), removed: new Int32Array(0) } : [];
  });
  return { tx: 0, time: 0, changes, values };
}
