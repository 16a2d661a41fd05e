// A snapshot is a copy of the parts of a database that a read needs, and the state that is loaded from it is a fork.
//
// The database's thread only copies arrays: the rows of some attributes and nodes, and the dictionary. The
// fork's thread rebuilds the indexes. Entries that are JavaScript objects must be encoded to reach it, so it asks only
// for those that the rows refer to.
import { BYTES_PER_STEP, type Interrupt, type Meter } from '../../arrangements/index.js';
import type { Dataflow } from '../../dataflow/index.js';
import { RuleSet } from '../../language/index.js';
import type { Plan } from '../../planner/index.js';
import { type Datum, type Declaration, type Limits, REFERENCE, warn } from '../../protocol/index.js';
import {
  type Contents,
  type Copier,
  type DictionaryCopy,
  Memory,
  type SharedHeap,
  Transfer,
} from '../../values/index.js';
import { heap, workerPoolOf } from '../../workers/index.js';
import type { Moment } from '../history/page.js';
import type { LiveResult } from '../live/live-result.js';
import { type Footprint, isIn } from '../query/footprint.js';
import type { QuerySpec } from '../query/query-spec.js';
import { State } from '../state.js';
import { type RuleSource, sourcesOf, withSources } from '../transactions/schema-change.js';

/** Taking over this many entries of the dictionary costs about as much as loading one row. */
const ENTRIES_PER_ROW = 16;

/** What to copy. */
export interface Extract {
  readonly footprint: Footprint;
  /** Live results with plans of their own, whose attributes are in the footprint. Their nodes are copied too. */
  readonly results?: readonly LiveResult[];
  /** Whether to copy the stamps of the facts that expire. The footprint must then be every attribute. */
  readonly withLifetimes?: boolean;
}

export interface Snapshot {
  readonly logId: string;
  readonly tx: number;
  readonly moment: Moment | undefined;
  readonly limits: Limits;
  readonly workers: number;
  readonly rules: readonly RuleSource[];
  /** Every attribute is listed, even if its facts are not copied, since warnings suggest their names. */
  readonly attributes: readonly { readonly name: string; readonly declaration: Declaration | undefined }[];
  readonly results: readonly { readonly spec: QuerySpec; readonly plan: Plan }[];
  readonly arrays: {
    readonly footprint: Footprint;
    readonly dictionary: Omit<DictionaryCopy, 'objects'>;
    readonly facts: ReadonlyMap<string, Contents>;
    readonly nodes: ReadonlyMap<string, Contents>;
    readonly lifetimes: Contents | undefined;
  };
}

export interface Capture {
  readonly snapshot: Snapshot;
  /** Gives the dictionary's entries that are JavaScript objects. A fork asks only for those that it needs. */
  readonly objectsAt: (ids: Int32Array) => Datum[];
}

/** Copies a database as it is now, which must be between two commits. */
export function capture(state: State, extract: Extract, from: SharedHeap = heap): Capture {
  const [{ head, timeline, settings }, { rules, arrangements }] = [state, state.context];
  const memory = new Memory(from);
  const { objects, ...arrays } = copyArrays(state, extract, memory);
  const snapshot = {
    logId: head.logId,
    tx: head.tx,
    moment: timeline.moment,
    limits: settings.limits,
    workers: settings.workers?.size ?? 1,
    rules: sourcesOf(rules),
    attributes: Array.from(arrangements.attributes(), ({ name, declaration }) => ({ name, declaration })),
    results: extract.results?.map(({ spec, plan }) => ({ spec, plan: plan.running.plan })) ?? [],
    arrays,
  };
  arrangements.meter.work += Math.floor(memory.bytes / BYTES_PER_STEP);
  memory.close();
  // The fork reads `numbers` too, but changes it only once it has the objects.
  return { snapshot, objectsAt: (ids) => Array.from(ids, (id) => objects[arrays.dictionary.numbers[id]]!) };
}

/** The bytes of each array that `capture` would copy now. */
export function sizesOf(state: State, extract: Extract): number[] {
  const sizes: number[] = [];
  copyArrays(state, extract, {
    copy: (array, length) => (sizes.push(length * array.BYTES_PER_ELEMENT), array),
  });
  return sizes;
}

function copyArrays(
  { context: { arrangements }, lifetimes }: State,
  { footprint, results = [], withLifetimes }: Extract,
  copier: Copier,
): Snapshot['arrays'] & Pick<DictionaryCopy, 'objects'> {
  const { objects, ...dictionary } = arrangements.dictionary.copy(copier);
  const attributes = [...arrangements.attributes()].filter(({ name }) => isIn(footprint, name));
  return {
    footprint,
    objects,
    dictionary,
    facts: new Map(attributes.map(({ name, facts }) => [name, Transfer.copy(facts, copier)])),
    nodes: new Map(nodesOf(results).map(({ key, scope }) => [key, Transfer.copy(scope, copier)])),
    lifetimes: withLifetimes ? Transfer.copy(lifetimes, copier) : undefined,
  };
}

function nodesOf(results: readonly LiveResult[]): Dataflow['nodes'] {
  return [...new Set(results.flatMap(({ plan }) => plan.running.dataflow.nodes))];
}

/** The rules that this thread last parsed. Most snapshots have the same rules as the one before. */
let parsed = { key: '[]', rules: new RuleSet() };

/** A state that is loaded from a snapshot, in two calls: `missingObjects`, and then `load`. */
export class LoadedState {
  readonly meter: Meter;
  protected readonly state: State;
  protected readonly footprint: Footprint;
  /** The results that came with the snapshot. Each has one user, which keeps it running. */
  protected readonly results: LiveResult[] = [];
  #snapshot: Snapshot | undefined;
  #missing = new Int32Array(0);

  /** `interrupt` stops any evaluation in the state, even that of a commit. */
  constructor(snapshot: Snapshot, interrupt: Interrupt) {
    const { logId, limits, workers, arrays } = (this.#snapshot = snapshot);
    const tuning = { retention: 0, retentionBytes: 2 ** 21, checkpointBytes: Infinity, limits };
    const host = { workers: workerPoolOf(workers), shutdown: interrupt, hasCallers: () => true, warn };
    this.state = new State(logId, { ...tuning, ...host });
    this.meter = this.state.context.arrangements.meter;
    this.footprint = arrays.footprint;
  }

  get bytes(): number {
    return this.state.context.arrangements.memory.bytes;
  }

  /** Takes over the dictionary, and returns the ids of the objects in it that `load` must be given. */
  missingObjects(): Int32Array {
    const [copy, { dictionary }] = [this.#snapshot!.arrays.dictionary, this.state.context.arrangements];
    let needed: Uint8Array | undefined;
    this.meter.spend(Math.floor(copy.types.length / ENTRIES_PER_ROW));
    return (this.#missing = Int32Array.from(
      dictionary.adopt(copy, (id) => (needed ??= this.#neededEntries(copy))[id] > 0),
    ));
  }

  /** Any new value will get an id from `firstId` up. */
  load({ objects, firstId }: { objects: readonly Datum[]; firstId: number }): void {
    const { tx, moment, rules, attributes, results, arrays } = this.#snapshot!;
    const [{ state }, { arrangements }] = [this, this.state.context];
    this.#snapshot = undefined;
    objects.forEach((datum, i) => arrangements.dictionary.supply(this.#missing[i], datum));
    arrangements.dictionary.startAt(firstId);
    [state.head.tx, state.timeline.moment] = [tx, moment];
    const key = JSON.stringify(rules);
    if (key !== parsed.key) parsed = { key, rules: withSources(new RuleSet(), rules) };
    state.schema.redefine(parsed.rules, []);
    for (const { name, declaration } of attributes) {
      const [attribute, facts] = [arrangements.retain(name), arrays.facts.get(name)];
      attribute.declaration = declaration;
      if (facts) attribute.facts.persist(Transfer.of(facts));
      // An attribute whose facts were left out still counts as used.
      else attribute.facts.changes = 1;
      this.meter.spend(attribute.facts.count);
    }
    if (arrays.lifetimes) state.lifetimes.persist(Transfer.of(arrays.lifetimes));
    const saved = new Map(Array.from(arrays.nodes, ([name, node]) => [name, Transfer.of(node)]));
    for (const { spec, plan } of results)
      this.results.push(state.results.acquireForView(spec, { plan, saved }));
    for (const { operator } of nodesOf(this.results))
      for (const { count } of operator.outputs) this.meter.spend(count);
    arrangements.noteSweep();
  }

  /** Marks every integer in the snapshot's arrays that could be a cell, as a conservative garbage collector does. */
  #neededEntries({ types }: Pick<DictionaryCopy, 'types'>): Uint8Array {
    const { facts, nodes } = this.#snapshot!.arrays;
    const needed = new Uint8Array(types.length);
    for (const contents of [...facts.values(), ...nodes.values()]) {
      for (const array of contents.values()) {
        if (!(array instanceof Int32Array)) continue;
        for (let at = 0; at < array.length; at++)
          if (array[at] >= REFERENCE && array[at] - REFERENCE < needed.length)
            needed[array[at] - REFERENCE] = 1;
      }
    }
    return needed;
  }
}

/** Roughly how many rows a fork would have to load. */
export function rowsOf({ context: { arrangements } }: State, { footprint, results = [] }: Extract): number {
  let rows = arrangements.dictionary.size / ENTRIES_PER_ROW;
  for (const { name, facts } of arrangements.attributes()) if (isIn(footprint, name)) rows += facts.count;
  for (const { scope } of nodesOf(results)) rows += scope.memory.bytes / 32;
  return rows;
}
