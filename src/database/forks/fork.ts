import type { Interrupt } from '../../arrangements/index.js';
import type { Dataflow } from '../../dataflow/index.js';
import type { Plan } from '../../planner/index.js';
import {
  type Batch,
  type Datum,
  type FlatProof,
  flattenProof,
  type QueryResult,
  REFERENCE,
  toBatch,
  toFactflowError,
  type ViewImpact,
  type WhyRequest,
} from '../../protocol/index.js';
import { type Contents, Handover } from '../../values/index.js';
import type { PageContent, Position } from '../history/page.js';
import type { LiveResult } from '../live/live-result.js';
import { type QuerySpec, resultOf } from '../query/query-spec.js';
import { impact } from '../reads/insight/impact.js';
import { why } from '../reads/insight/why.js';
import { operationsOn } from '../transactions/changed-facts.js';
import { type Follower, type Missed, Replay } from './replay.js';
import { LoadedState, type Snapshot } from './snapshot.js';

/** What the database will adopt: the result of a query, or a shared plan. */
export type Subject = { readonly spec: QuerySpec } | { readonly plan: Plan };

export const NEW_VALUES_PER_CALL = 2 ** 14;

export interface HandedOver {
  readonly plan: Plan;
  /** The state of each node, by its key. */
  readonly arrays: Map<string, Contents>;
}

/**
 * A private copy of part of a database, on which a read does as it likes. The methods take and return plain data, so
 * that they can be called from another thread.
 */
export class Fork extends LoadedState {
  readonly #replay: Replay;
  #subject: LiveResult | { readonly plan: Plan; readonly dataflow: Dataflow } | undefined;
  #undo: unknown[] | undefined;
  #hasNewAttributes = false;
  /** The first cell that the fork may have given to a value of its own. */
  #firstCell = REFERENCE;
  /** For each cell from the first on, the database's cell for its value, or 0. */
  #renamed = new Int32Array(0);
  #hasOtherCells = false;
  /** Where `newValues` goes on looking, or undefined if it starts again. */
  #nextCell: number | undefined;

  constructor(snapshot: Snapshot, interrupt: Interrupt) {
    super(snapshot, interrupt);
    this.#replay = new Replay(this.state, this.footprint);
  }

  /** Calls a method. An interrupt makes live results fail, so it is checked afterwards too, and thrown in their place. */
  run(method: string, request: unknown): unknown {
    if (method === 'close') return this.#close();
    return this.meter.polling(undefined, () => {
      try {
        return (this[method as 'why'] as (request: unknown) => unknown)(request);
      } finally {
        this.meter.poll();
      }
    });
  }

  override load(request: Parameters<LoadedState['load']>[0]): void {
    this.#firstCell = REFERENCE + request.firstId;
    super.load(request);
  }

  append({ page, after, until }: { page: PageContent; after: number; until: number }): void {
    this.#replay.append(page, after, until);
  }

  rewind(to: Position): void {
    this.#replay.rewind(to);
  }

  advance({ to, followers }: { to: Position; followers: readonly Follower[] }): void {
    this.#replay.advance(to, followers);
  }

  missed(): Missed[] {
    return this.#replay.missed();
  }

  /** Answers a query, as if `batch` had committed first. */
  query({ spec, batch }: { spec: QuerySpec; batch: Batch | undefined }): QueryResult {
    const { head, results, oneShotReads } = this.state;
    const { tx } = head;
    if (batch) this.#transact(batch);
    const live = results.find(spec);
    return { ...(live ? resultOf(spec, live, head) : oneShotReads.query(spec)), tx };
  }

  why(request: WhyRequest): FlatProof {
    return flattenProof(why(this.state.context, request));
  }

  impact({ views, retraction }: { views: readonly QuerySpec[]; retraction: Batch }): ViewImpact[] {
    return impact(this.state, views, () => this.#transact(retraction));
  }

  /** Undoes what a read has done. Returns false if it has left some trace, so that no other read may use the fork. */
  reset(): boolean {
    const [{ state }, undo] = [this, this.#undo];
    this.#undo = undefined;
    state.subscribers.removeAll();
    this.#replay.reset();
    if (undo) state.apply({ kind: 'transact', batch: toBatch(undo) }, 0);
    state.cleanUp();
    return !this.#hasNewAttributes && this.results.every(({ failure }) => !failure);
  }

  /** Evaluates what the database will adopt, and from now on keeps it up to date. */
  maintain(subject: Subject): void {
    const { results, context } = this.state;
    this.#subject =
      'spec' in subject
        ? results.acquireForView(subject.spec)
        : { plan: subject.plan, dataflow: context.engine.start(subject.plan, true) };
  }

  /** The indexes of attributes that the fork's queries have needed, as pairs of an attribute and a key. */
  indexes(): [string, string][] {
    const { arrangements } = this.state.context;
    return [...arrangements.attributes()].flatMap(({ name, facts }) =>
      arrangements.indexes
        .of(facts)
        .filter(({ key }) => key !== facts.valueIndex?.key || facts.isReadByValue)
        .map(({ key }): [string, string] => [name, key]),
    );
  }

  /** Some of the values that the fork has added to its dictionary, and that `rename` has not been told about. */
  newValues(): { cells: Int32Array; values: Datum[] } {
    const [{ dictionary }, cells] = [this.state.context.arrangements, [] as number[]];
    for (const cell of dictionary.cellsFrom(this.#nextCell ?? this.#firstCell))
      if (!this.#renamed[cell - this.#firstCell] && cells.push(cell) === NEW_VALUES_PER_CALL) break;
    this.#nextCell = cells.length === NEW_VALUES_PER_CALL ? cells.at(-1) : undefined;
    return { cells: Int32Array.from(cells), values: cells.map((cell) => dictionary.decode(cell)) };
  }

  /** Records the database's cells for the values that `newValues` gave, whose cells here then keep their meaning. */
  rename({ cells, to }: { cells: Int32Array; to: Int32Array }): void {
    const { arrangements } = this.state.context;
    this.#renamed = arrangements.memory.reserve(this.#renamed, cells.at(-1)! - this.#firstCell + 1);
    cells.forEach((cell, i) => (this.#renamed[cell - this.#firstCell] = to[i]));
    this.#hasOtherCells ||= cells.some((cell, i) => cell !== to[i]);
    arrangements.hold({ size: cells.length, forEachCell: (visit) => cells.forEach(visit) });
  }

  /** Gives away the nodes of the subject, with the database's cells in them. No commit may follow. */
  handOver(): HandedOver {
    const subject = this.#subject!;
    const { plan, dataflow } = 'dataflow' in subject ? subject : subject.plan.running;
    const failure = 'dataflow' in subject ? dataflow.failure : subject.failure;
    if (failure) throw toFactflowError(failure);
    const [first, renamed] = [this.#firstCell, this.#renamed];
    const rename = (cell: number): number => (cell < first ? cell : renamed[cell - first] || cell);
    if (this.#hasOtherCells) for (const { scope } of dataflow.nodes) scope.renameCells(rename);
    return { plan, arrays: new Map(dataflow.nodes.map(({ key, scope }) => [key, Handover.take(scope)])) };
  }

  /** Commits a transaction, and remembers the one that undoes it. */
  #transact(batch: Batch): void {
    const [{ state }, { arrangements }] = [this, this.state.context];
    this.#hasNewAttributes = batch.attributes.some((name) => !arrangements.attribute(name)?.used);
    state.observer = (happening) => {
      if (!happening) return;
      const [attributes, { dictionary }] = [[...arrangements.attributes()], arrangements];
      const retractions = operationsOn(attributes, 'entering', 'retract', dictionary);
      this.#undo = retractions.concat(operationsOn(attributes, 'leaving', 'add', dictionary));
    };
    try {
      state.apply({ kind: 'transact', batch }, 0);
    } finally {
      state.observer = undefined;
    }
  }

  #close(): void {
    for (const dataflow of [...this.state.results.dataflows]) dataflow.release();
  }
}
