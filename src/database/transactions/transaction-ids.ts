import { hash } from 'node:crypto';
import { NO_ROW, Table } from '../../arrangements/index.js';
import {
  type Batch,
  describe,
  type ErrorCode,
  type ErrorReason,
  FactflowError,
  type Identity,
  invalid,
} from '../../protocol/index.js';
import { type Archive, DirtySet, Memory, type Persistent } from '../../values/index.js';
import { bytesOf } from './commands.js';

/** A row's key is 128 bits of the id's hash. Its fields are 64 bits of the operations' hash, the `tx` and the expiry. */
const KEY_WIDTH = 4;
const [CONTENT_HIGH, CONTENT_LOW, TX_HIGH, TX_LOW, LAST_MINUTE] = [0, 1, 2, 3, 4];
const TX_BASE = 2 ** 30;
const SWEEP_FLOOR = 1024;

interface Refusal {
  readonly code: ErrorCode;
  readonly message: string;
  readonly reason?: ErrorReason;
  readonly attempt?: number;
}

/**
 * Makes transactions idempotent, by remembering recent ids and their outcomes. Times and retention periods come from
 * the log, so a replay makes the same decisions whatever the clock and the settings are then.
 *
 * A caller may retry a refused id. But a copy that was resent only because the answer was lost must be refused again,
 * or it could commit after transactions that were sent later. In a cluster the original can arrive after its copy, so
 * both carry the same `attempt`, which tells them from a retry.
 *
 * Event-time writes use a second instance, where ids are scoped by writer and a sequence number replaces the `tx`.
 */
export class TransactionIds implements Persistent {
  readonly #ids = new Table(new Memory(), KEY_WIDTH, LAST_MINUTE + 1);
  /** The errors of the refused transactions, by row of `#ids`. */
  readonly #refusals = new Map<number, Refusal>();
  readonly #dirty = new DirtySet();
  readonly #noun: string;
  #sweepAt = SWEEP_FLOOR;

  constructor(noun: 'transaction' | 'write') {
    this.#noun = noun;
  }

  /** Returns or throws the original outcome of a repeated id. For a new id, calls `commit` and remembers the outcome. */
  once(
    { id, seconds, resent, attempt }: Identity,
    batch: Batch,
    time: number,
    commit: () => number,
    writer?: string,
  ): number {
    const ids = this.#ids;
    const [key, content] = [keyOf(id, writer), hashOf(bytesOf(batch))];
    const known = ids.find(key);
    if (known !== NO_ROW && !this.#hasExpired(known, time)) {
      const same =
        ids.field(known, CONTENT_HIGH) === content[0] && ids.field(known, CONTENT_LOW) === content[1];
      const refusal = this.#refusals.get(known);
      if (!refusal && same) return this.#txOf(known);
      if (!refusal)
        throw invalid(
          `the id ${describe(id)} was used by ${this.#noun} ${this.#txOf(known)}, with other operations`,
        );
      if (same && (attempt ? attempt === refusal.attempt : resent))
        throw new FactflowError(refusal.code, refusal.message, { reason: refusal.reason });
    }
    if (ids.size >= this.#sweepAt) this.#forget((row) => this.#hasExpired(row, time));
    const remember = (tx: number, refusal?: Refusal): number => {
      const row = ids.intern(key);
      const fields = [content[0], content[1], tx / TX_BASE, tx % TX_BASE, (time + 1000 * seconds) / 60_000];
      fields.forEach((value, field) => ids.setField(row, field, value));
      this.#setRefusal(row, refusal);
      return tx;
    };
    try {
      return remember(commit());
    } catch (error) {
      if (error instanceof FactflowError)
        remember(0, { code: error.code, message: error.message, reason: error.reason, attempt });
      throw error;
    }
  }

  /** Whether a transaction with this id has committed, in which case repeating it changes nothing. */
  hasCommitted({ id }: Identity, time: number, writer?: string): boolean {
    const known = this.#ids.find(keyOf(id, writer));
    return known !== NO_ROW && !this.#hasExpired(known, time) && !this.#refusals.has(known);
  }

  /** Forgets the transactions after `tx`, and all refusals. */
  revert(tx: number): void {
    this.#forget((row) => this.#txOf(row) > tx || this.#refusals.has(row));
  }

  persist(archive: Archive): void {
    this.#ids.persist(archive);
    this.#sweepAt = archive.value('sweep', this.#sweepAt);
    const extent = { length: this.#refusals.size > 0 ? this.#ids.top : 0, dirty: this.#dirty };
    archive.objects(
      'refusals',
      extent,
      { at: (row) => this.#refusals.get(row) },
      {
        put: (row, refusal) => this.#setRefusal(row, refusal),
      },
    );
  }

  #txOf(row: number): number {
    return this.#ids.field(row, TX_HIGH) * TX_BASE + this.#ids.field(row, TX_LOW);
  }

  #hasExpired(row: number, time: number): boolean {
    return Math.floor(time / 60_000) > this.#ids.field(row, LAST_MINUTE);
  }

  #setRefusal(row: number, refusal: Refusal | undefined): void {
    if (refusal) this.#refusals.set(row, refusal);
    else if (!this.#refusals.delete(row)) return;
    this.#dirty.mark(row);
  }

  #forget(isDue: (row: number) => boolean): void {
    for (const row of this.#ids.usedRows().filter(isDue)) {
      this.#setRefusal(row, undefined);
      this.#ids.delete(row);
    }
    this.#sweepAt = SWEEP_FLOOR + 1.5 * this.#ids.size;
  }
}

function keyOf(id: string, writer: string | undefined): Int32Array {
  return hashOf(writer === undefined ? id : `${writer.length} ${writer}${id}`);
}

/** The first 128 bits of the SHA-256. Asking for the digest as a string is several times cheaper than as a buffer. */
function hashOf(content: string | Uint8Array): Int32Array {
  const digest = hash('sha256', content, 'binary');
  const words = new Int32Array(KEY_WIDTH);
  for (let i = 0; i < 4 * KEY_WIDTH; i++) words[i >> 2] |= digest.charCodeAt(i) << (8 * (i & 3));
  return words;
}
