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

  /** The call counts as having taken effect once its promise settles. */
  run<T>(kind: CallKind, call: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const start = (): void => {
        new Promise<T>((settle) => settle(call())).then(resolve, reject).finally(() => {
          this.#running--;
          this.#advance();
        });
      };
      this.#waiting.push({ kind, start });
      this.#advance();
    });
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
