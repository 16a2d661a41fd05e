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
import type { Head } from '../../query/commit-point.js';

interface Parts {
  readonly context: QueryContext;
  readonly head: Head;
  readonly results: LiveResults;
  readonly views: Views;
}

/**
 * Rewinds the views as if the last commit had added the facts, and brings them forward again. What they gain on the way
 * forward is what a retraction would make them lose. So it costs twice that retraction, and no subscriber is told.
 */
export function impact({ context, head, results, views }: Parts, retraction: Batch): Impact {
  const { arrangements, engine } = context;
  views.startAll();
  const all = views.running;
  const stepper = engine.confinedTo({ nodes: all.flatMap(({ running }) => running.dataflow.nodes) });
  const rewind = new Rewind(arrangements, stepper, [asIfAdded(retraction, arrangements)], () => true);
  const changed: ViewImpact[] = [];
  // A view that is interrupted has to be evaluated anew, so a cancellation is ignored, and only a shutdown interrupts.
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

/** A commit that added those of the facts that are present. */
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
      ? attribute.byEntity.rows(entity)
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
