import { cancelled, closed, type Commit, type FactflowError, toFactflowError } from '../../protocol/index.js';
import type { TaskQueue } from '../commit/task-queue.js';
import type { Adoptions } from '../forks/adoptions.js';
import type { Caller } from '../query/caller.js';
import type { State } from '../state.js';
import type { SchemaRequest } from '../transactions/commands.js';
import type { Attempts } from './attempts.js';

/** Creates views, and starts those whose evaluation has had to leave the database's thread. */
export class ViewStarts {
  readonly #state: State;
  readonly #queue: TaskQueue;
  readonly #adoptions: Adoptions;
  readonly #attempts: Attempts;
  #isStopped = false;

  constructor(state: State, queue: TaskQueue, adoptions: Adoptions, attempts: Attempts) {
    [this.#state, this.#queue, this.#adoptions, this.#attempts] = [state, queue, adoptions, attempts];
  }

  /**
   * A view is evaluated before it is logged, unless that proves long. It is then logged first, so that the call keeps
   * its place, and later reads of the view wait for the evaluation. If that fails, the view is dropped again.
   */
  async create(
    request: SchemaRequest & { kind: 'createView' },
    caller: Caller,
  ): Promise<Commit & { wasMoved: boolean }> {
    const [{ schema, views }, { name }, { interrupt, onPlaced }] = [this.#state, request, caller];
    let [isLong, existed] = [false, false];
    const check = (): SchemaRequest | undefined => {
      // A caller that wants to know when its call is placed holds back later calls until then.
      const attempt = this.#attempts.run(
        { interrupt },
        () => ({ command: schema.check(request) }),
        !!onPlaced,
      );
      [isLong, existed] = [!attempt, views.definitionOf(name) !== undefined];
      return attempt ? attempt.command : schema.check(request, false);
    };
    const { tx, starting, definition } = await this.#queue.write(check, (tx) => {
      const isMoved = (isLong && views.needsStart(name)) || views.isStarting(name);
      if (isMoved) onPlaced?.();
      return {
        tx,
        starting: isMoved ? this.#start(name, caller) : undefined,
        definition: views.definitionOf(name),
      };
    });
    await starting?.catch(async (error: unknown) => {
      const failure = toFactflowError(error);
      const undo = (): SchemaRequest | undefined => {
        if (views.definitionOf(name) !== definition || !views.needsStart(name)) return undefined;
        return existed ? void views.setAside(name, failure) : { kind: 'dropView', name };
      };
      await this.#queue.write(undo, () => undefined);
      throw failure;
    });
    return { tx, wasMoved: starting !== undefined };
  }

  /** Must follow a read of a view that may have been interrupted. The view starts even if the reader has gone. */
  continueAfterRead(name: string | undefined): void {
    const { views } = this.#state;
    if (name === undefined || !views.needsStart(name)) return;
    const definition = views.definitionOf(name);
    const setAside = (failure: FactflowError): void =>
      void (views.definitionOf(name) === definition && !this.#isStopped && views.setAside(name, failure));
    this.#start(name, {}).catch((error: unknown) =>
      this.#queue.ahead(() => setAside(toFactflowError(error))),
    );
  }

  stop(): void {
    this.#isStopped = true;
  }

  /** Resolves once the view runs, or has been dropped. Must be called between commits. */
  async #start(name: string, { interrupt: byCaller }: Caller): Promise<void> {
    const { views } = this.#state;
    const definition = views.definitionOf(name)!;
    const isDropped = (): boolean => views.definitionOf(name) !== definition;
    const interrupt = (): void => {
      byCaller?.();
      if (this.#isStopped) throw closed();
      if (isDropped()) throw cancelled();
    };
    const end = views.startElsewhere(name);
    try {
      const spec = { text: definition.text, args: [] };
      await this.#adoptions.result(spec, { interrupt, adopt: (saved) => views.adopt(name, saved) });
    } catch (error) {
      if (!isDropped()) throw error;
    } finally {
      end();
    }
  }
}
