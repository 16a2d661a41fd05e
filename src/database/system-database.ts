import { type Batch, type Op, toBatch, toDeclarations, toEdn } from '../protocol/index.js';
import { Sequencer } from './commit/sequencer.js';
import { State } from './state.js';
import { SYSTEM_ATTRIBUTES, type SystemFact, systemFacts } from './reads/insight/system-facts.js';

const SAMPLE_MS = 1000;
const HISTORY = { retention: 3_600_000, retentionBytes: 2 ** 22 };

/**
 * A second database, in memory, whose facts describe the first. It is brought up to date for each query, and now and
 * then while it has subscribers. So commits pay nothing for it, and asking about the work does not add to the work.
 */
export class SystemDatabase {
  readonly state: State;
  readonly sequencer: Sequencer;
  readonly #subject: { readonly state: State; readonly sequencer: Sequencer };
  #facts = new Map<string, SystemFact>();
  #timer: NodeJS.Timeout | undefined;

  constructor(logId: string, subject: { state: State; sequencer: Sequencer }) {
    this.state = new State(logId, { ...subject.state.settings, workers: undefined, ...HISTORY });
    this.sequencer = new Sequencer(this.state, undefined);
    this.#subject = subject;
    const declarations = toDeclarations(SYSTEM_ATTRIBUTES.map((name) => ({ name })));
    this.state.apply({ kind: 'defineAttributes', declarations }, Date.now());
  }

  /** Calls that follow on `sequencer` see the subject as it is after all earlier calls on it. */
  refresh(): void {
    const sample = this.#subject.sequencer.between(() => systemFacts(this.#subject.state));
    const applied = this.sequencer.readAsync(async () => {
      const batch = this.#changesTo(await sample);
      if (batch.steps.length > 0)
        this.state.apply({ kind: 'transact', batch, identity: undefined }, Date.now());
    });
    applied.catch((error: Error) =>
      this.state.settings.warn(`the system facts are out of date: ${error.name}`),
    );
    clearTimeout(this.#timer);
    const again = async (): Promise<void> => {
      if ((await this.sequencer.read(() => this.state.subscribers.size)) > 0) this.refresh();
    };
    this.#timer = setTimeout(() => void again(), SAMPLE_MS).unref();
  }

  close(): Promise<void> {
    clearTimeout(this.#timer);
    return this.sequencer.read(() => this.state.subscribers.removeAll());
  }

  #changesTo(sample: readonly SystemFact[]): Batch {
    const [before, after] = [this.#facts, new Map(sample.map((fact) => [toEdn([...fact]), fact]))];
    const ops: Op[] = [];
    for (const [key, fact] of before) if (!after.has(key)) ops.push(['retract', ...fact]);
    for (const [key, fact] of after) if (!before.has(key)) ops.push(['add', ...fact]);
    const batch = toBatch(ops);
    this.#facts = after;
    return batch;
  }
}
