import type { Update } from '../../protocol/index.js';
import type { Rows } from '../query/difference.js';
import { type QuerySpec, type Readable, withFrontier } from '../query/query-spec.js';

export interface Interest {
  readonly spec: QuerySpec;
  readonly progress: boolean;
  /** Whether the reader never changes its rows, so that other readers may be given the very same ones. */
  readonly sharesRows: boolean;
}

/** Where a reader's updates come from. */
export interface Course {
  readonly cursorPrefix: string;
  /** The commit that it starts at. */
  readonly tx: number;
  readonly frontierAt: (tx: number) => number | undefined;
}

/** Turns the changes to a result into one reader's updates. */
export class Subscriber {
  readonly interest: Interest;
  readonly #course: Course;
  readonly #deliver: (update: Update) => void;
  readonly #told = new Set<string>();
  /** The last transaction that it has had an update for. */
  #tx: number;

  constructor(interest: Interest, course: Course, deliver: (update: Update) => void) {
    this.interest = interest;
    this.#course = course;
    this.#tx = course.tx;
    this.#deliver = deliver;
  }

  snapshot(result: Readable, factors: readonly (readonly number[])[] | undefined): void {
    const update = {
      ...this.#update({ added: result.all(), removed: [] }, result.warnings()),
      snapshot: true,
    };
    for (const warning of update.warnings) this.#told.add(warning);
    this.#deliver(factors ? { ...update, factors: factors.map((columns) => [...columns]) } : update);
  }

  /** An update without rows goes only to a reader who wants progress or has a new warning to hear. */
  send(tx: number, rows: Rows, warnings: readonly string[]): void {
    const told = this.#told;
    const known = told.size;
    for (const warning of warnings) told.add(warning);
    if (!this.interest.progress && rows.added.length + rows.removed.length === 0 && told.size === known)
      return;
    this.#tx = tx;
    this.#deliver(this.#update(rows, [...warnings]));
  }

  /** Tells a reader who wants progress of each transaction up to one that it has not heard of. */
  progress(tx: number): void {
    while (this.interest.progress && this.#tx < tx) this.bookmark(this.#tx + 1);
  }

  /** An empty update that only gives a cursor, if it would be a newer one. */
  bookmark(tx: number): void {
    if (tx <= this.#tx) return;
    this.#tx = tx;
    this.#deliver(this.#update({ added: [], removed: [] }, []));
  }

  #update({ added, removed }: Rows, warnings: string[]): Update {
    const [tx, { cursorPrefix, frontierAt }] = [this.#tx, this.#course];
    return withFrontier(
      { tx, cursor: cursorPrefix + tx, snapshot: false, added, removed, warnings },
      frontierAt(tx),
    );
  }
}
