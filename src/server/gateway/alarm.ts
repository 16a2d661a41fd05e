import { MAX_TIMER_MS } from '../../protocol/index.js';

/** A timer for a time of day, however far off. `setTimeout` itself fires at once for more than 25 days. */
export class Alarm {
  readonly #action: () => void;
  #timer: NodeJS.Timeout | undefined;

  constructor(action: () => void) {
    this.#action = action;
  }

  /** Replaces any earlier time. It is in milliseconds since 1970, or `Infinity` for never. */
  set(time: number): void {
    this.clear();
    const delay = time - Date.now();
    if (delay === Infinity) return;
    this.#timer =
      delay > MAX_TIMER_MS ? setTimeout(() => this.set(time), MAX_TIMER_MS) : setTimeout(this.#action, delay);
  }

  clear(): void {
    clearTimeout(this.#timer);
  }
}
