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
import type { RunningQuery } from '../../query/running-query.js';
import { Difference } from '../../query/difference.js';
import type { Entry } from '../../history/page.js';
import { Rewind } from '../../history/rewind.js';
import type { State } from '../../state.js';

/**
 * Takes the views back as if the last commit had added the facts, and forwards again. What they gain on the way forwards
 * is what they would lose. So it costs twice what the retraction would, and nobody else is told.
 */
export function impact(state: State, retraction: Batch): Impact {
  const { arrangements, engine } = state;
  state.views.wake();
  const running = state.views.running;
  const stepper = engine.confinedTo({ nodes: running.flatMap(({ answer }) => answer.dataflow.nodes) });
  const rewind = new Rewind(arrangements, stepper, [asIfAdded(retraction, arrangements)], () => true);
  const views: ViewImpact[] = [];
  // A view that was interrupted has to be evaluated anew, so only a shutdown interrupts it.
  arrangements.meter.polling(undefined, () => {
    try {
      rewind.back();
      rewind.forward(1, (affected) => {
        for (const { name, answer } of running) {
          const { failure } = answer.dataflow;
          if (failure) views.push({ name, added: [], removed: [], failure: failure.message });
          else if (affected.has(answer.dataflow) && answer.output.changed) views.push(reversed(name, answer));
        }
      });
    } finally {
      rewind.finish();
      state.revive(rewind.stopped);
    }
  });
  state.settings.shutdown?.();
  return { tx: state.tx, views: views.sort((a, b) => (a.name < b.name ? -1 : 1)) };
}

function reversed(name: string, answer: RunningQuery): ViewImpact {
  const { added, removed } = Difference.of(answer).decode();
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
