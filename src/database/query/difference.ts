import { NO_ROW } from '../../arrangements/index.js';
import type { Row } from '../../protocol/index.js';
import type { RunningQuery } from './running-query.js';

export interface Rows {
  readonly added: Row[];
  readonly removed: Row[];
}

/** The rows that a result gains and loses, as row numbers. Call `decode` before either query's output changes. */
export class Difference {
  readonly #before: RunningQuery;
  readonly #removed: Int32Array;
  readonly #after: RunningQuery;
  readonly #added: Int32Array;

  private constructor(before: RunningQuery, removed: Int32Array, after: RunningQuery, added: Int32Array) {
    this.#before = before;
    this.#removed = removed;
    this.#after = after;
    this.#added = added;
  }

  /** The change that the transaction in flight makes to a query's result. */
  static of(running: RunningQuery): Difference {
    return new Difference(running, running.output.leaving.view(), running, running.output.entering.view());
  }

  /** The change from one query's result to another's. If only `before` is a shared plan, pass one member's `rows`. */
  static between(before: RunningQuery, after: RunningQuery, rows = before.output.scan()): Difference {
    const { cells, stride } = before.output;
    const kept = new Uint8Array(after.output.top);
    const removed = rows.filter((row) => {
      const found = after.output.find(cells, row * stride + before.skipped - after.skipped);
      if (found !== NO_ROW) kept[found] = 1;
      return found === NO_ROW;
    });
    const added = after.output.scan().filter((row) => !kept[row]);
    return new Difference(before, removed, after, added);
  }

  decode(): Rows {
    const [after, before] = [this.#after, this.#before];
    if (after.query.hidden === 0)
      return { added: after.rows(this.#added), removed: before.rows(this.#removed) };
    return {
      added: after.rows(except(after, this.#added, before, this.#removed)),
      removed: before.rows(except(before, this.#removed, after, this.#added)),
    };
  }

  /** Splits the change to a shared plan's output by member. Members without a change are left out. */
  byMember(): Map<number, Difference> {
    const [removed, added] = [byMember(this.#before, this.#removed), byMember(this.#after, this.#added)];
    const parts = new Map<number, Difference>();
    for (const member of new Set([...removed.keys(), ...added.keys()])) {
      const [lost, gained] = [removed, added].map((rows) => new Int32Array(rows.get(member) ?? []));
      parts.set(member, new Difference(this.#before, lost, this.#after, gained));
    }
    return parts;
  }
}

/** The `rows` that differ from all `others` in a visible column. A row whose hidden sort key has changed stays put. */
function except(own: RunningQuery, rows: Int32Array, other: RunningQuery, others: Int32Array): Int32Array {
  const keyOf = ({ output: { cells, stride }, skipped, query }: RunningQuery, row: number): string =>
    cells.subarray(row * stride + skipped, row * stride + skipped + query.columns.length).join();
  const keys = new Set(Array.from(others, (row) => keyOf(other, row)));
  return rows.filter((row) => !keys.has(keyOf(own, row)));
}

/** Groups rows of a shared plan's output by member, which is their first column. */
export function byMember({ output }: RunningQuery, rows: Int32Array): Map<number, number[]> {
  const parts = new Map<number, number[]>();
  for (let i = 0; i < rows.length; i++) {
    const member = output.cell(rows[i], 0);
    if (!parts.get(member)?.push(rows[i])) parts.set(member, [rows[i]]);
  }
  return parts;
}
