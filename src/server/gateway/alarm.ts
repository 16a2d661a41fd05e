import { MAX_TIMER_MS } from '../../protocol/index.js';

/** A timer for an absolute time, however distant. `setTimeout` fires at once if its delay is over 24.8 days. */
export class Alarm {
  readonly #action: () => void;
  #timer: NodeJS.Timeout | undefined;

  constructor(action: () => void) {
    this.#action = action;
  }

  /** Replaces any time that was set before. `time` is in milliseconds since 1970, or `Infinity` for never. */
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
