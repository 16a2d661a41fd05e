import type { Interrupt } from '../arrangements/index.js';
import { cancelled, type QueryRequest, type QueryResult, type SubscribeRequest } from '../protocol/index.js';
import { Core } from './core.js';
import { toFailure } from './forks/channel.js';
import { LoadedState, type Snapshot } from './forks/snapshot.js';
import type { Outbox } from './live/outbox.js';
import { withFrontier } from './query/commit-point.js';
import type { Happening } from './state.js';
import { Speculation } from './tentative/speculation.js';
import type { Delivery, Horizon, TentativeMethods } from './tentative/tentative-reads.js';
import { ruleNamesIn, type SchemaPart, withSources } from './transactions/schema-change.js';

/** The positions of the fork's commits are forgotten, once no reader needs them, when there are more than this. */
const MAX_POSITIONS = 4096;

/**
 * A database as it would be if every writer closed now. It is an ordinary database in memory, whose commits come from
 * `Speculation`. So its readers share dataflows, and a long one moves to a fork of this fork.
 */
export class TentativeFork extends LoadedState implements TentativeMethods {
  readonly #core: Core;
  readonly #speculation: Speculation;
  /** For each commit of the fork, the commit of the database that it follows. */
  readonly #positions = new Map<number, Horizon>();
  readonly #queries = new Set<number>();
  readonly #outboxes = new Map<number, Outbox>();
  #deliveries: Delivery[] = [];
  #wake: (() => void) | undefined;

  constructor(snapshot: Snapshot, interrupt: Interrupt) {
    super(snapshot, interrupt);
    const { lifetimes, context } = this.state;
    lifetimes.followsWallClock = false;
    this.#speculation = new Speculation(context.arrangements, lifetimes);
    this.#core = new Core(this.state);
  }

  run(method: string, request: unknown): unknown {
    if (method === 'close') return this.#core.close();
    return (this[method as 'cancel'] as (request: unknown) => unknown)(request);
  }

  follow({ happenings, now }: { happenings: readonly Happening[]; now: Horizon }): Promise<void> {
    const [speculation, { state }] = [this.#speculation, this];
    return this.#core.betweenCommits(() => {
      const declared = happenings.flatMap((happening) => this.#take(happening));
      speculation.applyBefore(now.horizon ?? -Infinity);
      speculation.finalise(now.frontier ?? -Infinity);
      const attributes = new Set([...speculation.seal(), ...declared]);
      const isIdle = (): boolean =>
        this.#queries.size === 0 && [...this.#outboxes.values()].every(({ drained }) => drained);
      if (this.#positions.size > MAX_POSITIONS && isIdle()) this.#positions.clear();
      this.#positions.set(state.head.tx + 1, now);
      state.commitChanges([...attributes], declared.length > 0);
    });
  }

  async query({ id, request }: { id: number; request: QueryRequest }): Promise<QueryResult> {
    const interrupt = (): void => {
      if (!this.#queries.has(id)) throw cancelled();
    };
    this.#queries.add(id);
    try {
      return this.#dated(await this.#core.query(request, { interrupt }));
    } finally {
      this.#queries.delete(id);
    }
  }

  subscribe({ id, request }: { id: number; request: SubscribeRequest }): void {
    const outbox = this.#core.subscribe(request, { sharesRows: true });
    const forward = async (): Promise<void> => {
      for await (const update of outbox)
        this.#deliver({ id, update: { ...this.#dated(update), cursor: '' } });
    };
    this.#outboxes.set(id, outbox);
    void forward()
      .then(() => undefined, toFailure)
      .then((failure) => {
        this.#outboxes.delete(id);
        this.#deliver({ id, failure });
      });
  }

  cancel(id: number): void {
    this.#queries.delete(id);
    void this.#outboxes.get(id)?.close();
  }

  async deliveries(): Promise<Delivery[]> {
    if (this.#deliveries.length === 0 && this.#outboxes.size > 0)
      await new Promise<void>((wake) => (this.#wake = wake));
    return this.#deliveries.splice(0);
  }

  /** Returns the attributes whose declaration has changed. */
  #take(happening: Happening): ReturnType<Speculation['seal']> {
    const speculation = this.#speculation;
    if (happening.kind === 'write') speculation.add(happening.write);
    else if (happening.kind === 'transaction')
      speculation.transact(happening.batch, happening.frontier ?? -Infinity);
    else return this.#changeSchema(happening.after, happening.frontier ?? -Infinity);
    return [];
  }

  #changeSchema(after: SchemaPart, frontier: number): ReturnType<Speculation['seal']> {
    const { schema, context } = this.state;
    if (after.rules) schema.redefine(withSources(context.rules, after.rules), ruleNamesIn(after));
    if (!after.attributes) return [];
    this.#speculation.undoAll(frontier);
    return [
      ...schema.declare(
        after.attributes.map(({ declaration }) => declaration!),
        0,
      ).attributes,
    ];
  }

  #deliver(delivery: Delivery): void {
    this.#deliveries.push(delivery);
    // Waiting for the next turn lets one answer carry the updates of all subscribers.
    if (this.#wake) setImmediate(this.#wake);
    this.#wake = undefined;
  }

  /** Replaces the fork's commit with that of the database. */
  #dated<T extends { tx: number; frontier?: number }>(result: T): T {
    const { tx, frontier } = this.#positions.get(result.tx)!;
    return withFrontier({ ...result, tx }, frontier);
  }
}
