import type { Archive, Persistent } from '../values/index.js';

/** The warnings of one operator, which tell readers about rows and values that it left out. */
export class Warnings implements Persistent {
  /** The warnings raised by the current transaction. */
  readonly raised = new Set<string>();
  /** The warnings that were raised at some time, and whose cause may since have gone. */
  readonly suspected = new Set<string>();
  /** True while derivations are being retracted, which must not raise warnings. */
  muted = false;
  readonly #causes = new Map<string, number>();

  /** Raises a warning whose cause is not tracked. The warning stays suspected until the operator is rechecked. */
  raise(message: string): void {
    if (this.muted) return;
    this.raised.add(message);
    this.suspected.add(message);
  }

  /** Counts a cause of a warning as it appears (1) or disappears (-1). The warning stands while it has a cause. */
  count(message: string, sign: number): void {
    const causes = (this.#causes.get(message) ?? 0) + sign;
    if (causes === 0) this.#causes.delete(message);
    else this.#causes.set(message, causes);
    if (sign > 0) this.raised.add(message);
  }

  /** Keeps only the suspected warnings that `raiseAgain` raises. If that is interrupted, all of them stay. */
  recheck(raiseAgain: () => void): void {
    const before = [...this.suspected];
    this.suspected.clear();
    try {
      raiseAgain();
    } catch (error) {
      for (const message of before) this.suspected.add(message);
      throw error;
    } finally {
      this.raised.clear();
    }
  }

  reset(): void {
    if (!this.mayStand) return;
    this.suspected.clear();
    this.#causes.clear();
  }

  /** Whether `standing` has any warning. */
  get mayStand(): boolean {
    return this.suspected.size + this.#causes.size > 0;
  }

  persist(archive: Archive): void {
    for (const message of archive.value('suspected', [...this.suspected])) this.suspected.add(message);
    for (const [message, count] of archive.value('causes', [...this.#causes]))
      this.#causes.set(message, count);
  }

  standing(): string[] {
    return [...this.suspected, ...this.#causes.keys()];
  }
}
