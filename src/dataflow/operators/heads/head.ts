import { type Delta, IntList, QUEUED, type Relation } from '../../../arrangements/index.js';
import { type Sink, STAMP } from '../../join/sink.js';
import type { Context } from '../../operator.js';

/**
 * Turns the derivations of one predicate into its rows. Changes are queued until the fixpoint applies them with
 * `withdraw` or `admit`. The applied changes are the head's delta for one round, until `settle` is called.
 */
export abstract class Head implements Sink, Delta {
  /** Whether each distinct derivation is a row. */
  readonly isSet: boolean = false;
  readonly relation: Relation;
  readonly entering: IntList;
  readonly leaving: IntList;
  protected readonly context: Context;
  /** Present rows that may have to leave, and absent rows that may enter. Rows in either queue are marked `QUEUED`. */
  protected readonly leaveQueue: IntList;
  protected readonly enterQueue: IntList;

  constructor(context: Context, arity: number, fields: number) {
    const { scope } = context;
    this.context = context;
    this.relation = scope.relation(arity, fields);
    this.entering = new IntList(scope.memory);
    this.leaving = new IntList(scope.memory);
    this.leaveQueue = new IntList(scope.memory);
    this.enterQueue = new IntList(scope.memory);
  }

  get mayWithdraw(): boolean {
    return this.leaveQueue.length > 0;
  }

  get mayAdmit(): boolean {
    return this.enterQueue.length > 0;
  }

  abstract absorb(derivations: Int32Array, length: number, sign: number): void;

  withdraw(): void {
    const { relation, leaveQueue } = this;
    for (let i = 0; i < leaveQueue.length; i++) {
      const row = leaveQueue.items[i];
      relation.states[row] &= ~QUEUED;
      if (this.mustLeave?.(row) === false) continue;
      relation.leave(row);
      this.leaving.push(row);
      this.left?.(row);
    }
    leaveQueue.clear();
  }

  /** Makes queued rows enter, with stamps that count up from `stamp`. A subclass may first queue rows to leave. */
  admit(stamp: number): void {
    const { relation, enterQueue } = this;
    for (let i = 0; i < enterQueue.length; i++) {
      const row = enterQueue.items[i];
      relation.states[row] &= ~QUEUED;
      if (this.mayEnter?.(row) === false) continue;
      relation.enter(row);
      relation.setField(row, STAMP, stamp + this.entering.length);
      this.entering.push(row);
    }
    enterQueue.clear();
  }

  /** Drops the rows that wait to enter. The relation's next commit deletes them. */
  abandon(): void {
    this.enterQueue.clear();
  }

  settle(): void {
    const { relation, entering, leaving } = this;
    for (let i = 0; i < entering.length; i++) relation.settle(entering.items[i]);
    for (let i = 0; i < leaving.length; i++) relation.settle(leaving.items[i]);
    entering.clear();
    leaving.clear();
  }

  /** Called when the fixpoint is reached. */
  finish(): void {}

  /** Whether a row from `leaveQueue` leaves now. */
  protected mustLeave?(row: number): boolean;

  /** Whether a row from `enterQueue` enters now. */
  protected mayEnter?(row: number): boolean;

  protected left?(row: number): void;

  /** Adds a row to `leaveQueue` if it is present, and otherwise to `enterQueue`. */
  protected queue(row: number): void {
    const { relation } = this;
    if (relation.states[row] & QUEUED) return;
    relation.states[row] |= QUEUED;
    relation.touch(row);
    (relation.isPresent(row) ? this.leaveQueue : this.enterQueue).push(row);
  }
}
