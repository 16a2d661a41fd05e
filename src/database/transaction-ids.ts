import { createHash } from 'node:crypto';
import { type Batch, describe, invalid } from '../protocol/index.js';
import { ByteWriter } from '../storage/index.js';
import { writeBatch } from './commands.js';

/** How many ids are remembered. It decides what a replay of the log does, so it is part of the format. */
const REMEMBERED = 100_000;

/** The ids of the latest transactions that had one. */
export class TransactionIds {
  readonly #commits = new Map<string, { readonly tx: number; readonly digest: string }>();
  /** The same ids, in a ring whose oldest is at `#next`. */
  readonly #order: string[] = [];
  #next = 0;

  /** Gives the first `tx` of a repeated id. For a new one it calls `commit`, and remembers the `tx` from that. */
  once(id: string, batch: Batch, commit: () => number): number {
    const writer = new ByteWriter();
    writeBatch(writer, batch);
    const digest = createHash('sha256').update(writer.finish()).digest('base64');
    const first = this.#commits.get(id);
    if (first?.digest === digest) return first.tx;
    if (first)
      throw invalid(`the id ${describe(id)} was used by transaction ${first.tx}, with other operations`);
    const tx = commit();
    if (this.#order.length === REMEMBERED) this.#commits.delete(this.#order[this.#next]);
    this.#commits.set(id, { tx, digest });
    this.#order[this.#next] = id;
    this.#next = (this.#next + 1) % REMEMBERED;
    return tx;
  }
}
