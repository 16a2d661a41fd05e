/** Calls of one kind may overlap. A `barrier` overlaps with no other call. */
export type CallKind = 'read' | 'unsubscribe' | 'transact' | 'barrier';

/**
 * Makes remote calls take effect in the order in which they were made, as embedded calls do. Transactions keep their
 * order on their stream, and reads change nothing, so a call waits only for earlier calls of another kind.
 */
export class CallOrder {
  #kind: CallKind = 'barrier';
  #running = 0;
  readonly #waiting: { readonly kind: CallKind; readonly start: () => void }[] = [];
  #next = 0;
  readonly #unanswered = new Set<Promise<void>>();

  /** The call counts as having taken effect once its promise settles, or once it has called `onPlaced`. */
  run<T>(kind: CallKind, call: (onPlaced: () => void) => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const start = (): void => {
        let isRunning = true;
        const leave = (): void => {
          if (!isRunning) return;
          isRunning = false;
          this.#running--;
          this.#advance();
        };
        const onPlaced = (): void => {
          if (isRunning) this.#unanswered.add(answered);
          leave();
        };
        const answered: Promise<void> = new Promise<T>((settle) => settle(call(onPlaced)))
          .then(resolve, reject)
          .finally(() => {
            this.#unanswered.delete(answered);
            leave();
          });
      };
      this.#waiting.push({ kind, start });
      this.#advance();
    });
  }

  /** Resolves once the calls that have been placed have been answered too. */
  async answered(): Promise<void> {
    await Promise.all(this.#unanswered);
  }

  #advance(): void {
    while (this.#next < this.#waiting.length) {
      const { kind, start } = this.#waiting[this.#next];
      if (this.#running > 0 && (kind !== this.#kind || kind === 'barrier')) return;
      this.#next++;
      this.#kind = kind;
      this.#running++;
      start();
    }
    this.#waiting.length = this.#next = 0;
  }
}
