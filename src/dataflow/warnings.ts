import type { Archive, Persistent } from '../values/index.js';

/** What one operator has to tell its readers about rows and values that it left out. */
export class Warnings implements Persistent {
  /** Those that the transaction in flight gave cause for. */
  readonly raised = new Set<string>();
  /** Those that were raised at some time and whose cause may since have gone. */
  readonly suspected = new Set<string>();
  /** True while derivations are taken away, which is no cause for a warning. */
  muted = false;
  readonly #causes = new Map<string, number>();

  /** For a cause whose end will go unnoticed. */
  raise(message: string): void {
    if (this.muted) return;
    this.raised.add(message);
    this.suspected.add(message);
  }

  /** For a cause that comes (1) and goes (-1). */
  count(message: string, sign: number): void {
    const causes = (this.#causes.get(message) ?? 0) + sign;
    if (causes === 0) this.#causes.delete(message);
    else this.#causes.set(message, causes);
    if (sign > 0) this.raised.add(message);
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
