import {
  type Batch,
  type Identity,
  type Receipt,
  type WriterStatus,
  toTime,
  toWriterName,
  toWriterRequest,
  type WriterState,
} from '../../protocol/index.js';
import type { WriterCommand } from '../transactions/commands.js';
import type { Enter } from '../running.js';

/** Writers' calls by name, which both an embedded handle and a server make. */
export class WriterCalls {
  readonly #enter: Enter;

  constructor(enter: Enter) {
    this.#enter = enter;
  }

  open(name: unknown, options: unknown): Promise<WriterStatus> {
    return this.#direct(() => ({ kind: 'openWriter', ...toWriterRequest(name, options) }));
  }

  write(name: unknown, time: unknown, batch: Batch, identity: Identity | undefined): Promise<Receipt> {
    return this.#enter(({ sequencer }) =>
      sequencer.write(
        { kind: 'write', writer: toWriterName(name), time: toTime(time, 'time'), batch, identity },
        (sequence) => ({ sequence }),
      ),
    );
  }

  advance(name: unknown, time: unknown, heard: number): Promise<WriterStatus> {
    return this.#direct(() => ({
      kind: 'advanceWriter',
      name: toWriterName(name),
      time: toTime(time, 'time'),
      heard,
    }));
  }

  close(name: unknown, heard: number): Promise<WriterStatus> {
    return this.#direct(() => ({ kind: 'closeWriter', name: toWriterName(name), heard }));
  }

  list(): Promise<WriterState[]> {
    return this.#enter(({ state, sequencer }) => sequencer.read(() => state.timeline.writers.list()));
  }

  #direct(checked: () => WriterCommand): Promise<WriterStatus> {
    return this.#enter(({ state, sequencer }) => {
      const command = checked();
      return sequencer.write(command, () => state.timeline.standing(command.name, state.tx));
    });
  }
}
