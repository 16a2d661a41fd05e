import { type Arrangements, type Attribute, NO_LIMIT, type Relation } from '../arrangements/index.js';
import type { ParameterRows, Query } from '../language/index.js';
import {
  dereference,
  type PhysicalNode,
  type Plan,
  type PlanNode,
  planNodeJoins,
  type PlanOptions,
  planQuery,
} from '../planner/index.js';
import { exhausted, type Limits, toFactflowError } from '../protocol/index.js';
import type { Archive } from '../values/index.js';
import { Dataflow } from './dataflow.js';
import { resultLimit } from './limits.js';
import type { WorkerPool } from './kernel/morsels.js';
import { Graph, Node as NodeOf, type Resources } from './node.js';
import { StalePlan } from './operator.js';
import { PreparedDataflow } from './prepared-dataflow.js';
import { environmentOf } from './statistics.js';

type Node = NodeOf<Dataflow>;

/** The state of nodes from a checkpoint or another thread, by their keys. */
export type SavedNodes = ReadonlyMap<string, Archive>;

/**
 * Runs the dataflows of one database. Transactions are totally ordered, and each goes through `propagate`
 * and `commit` before the next begins. Dataflows start and end between transactions.
 */
export class Engine {
  readonly #arrangements: Arrangements;
  readonly #limits: Limits;
  readonly #resources: Resources;
  readonly #graph: Graph<Dataflow>;
  /** The nodes that have yet to step in this transaction, highest rank first. `#stepped` has those that are done. */
  readonly #agenda: Node[] = [];
  readonly #stepped: Node[] = [];

  /** With `workers`, the arrangements should be in shared memory. Otherwise each job copies them. */
  constructor(arrangements: Arrangements, limits: Limits, workers?: WorkerPool) {
    this.#arrangements = arrangements;
    this.#limits = limits;
    this.#resources = { arrangements, limits, workers };
    this.#graph = new Graph(arrangements);
  }

  plan(query: Query, options: PlanOptions = {}): Plan {
    const graph = this.#graph;
    const liveRows = this.isRunning ? (reference: string) => graph.find(reference)?.count : undefined;
    return planQuery(
      query,
      options,
      environmentOf(this.#arrangements, { liveRows, livePlans: graph.livePlans }),
    );
  }

  /** Plans a query for repeated one-shot reads. Nothing is evaluated yet. */
  prepare(query: Query): PreparedDataflow {
    return PreparedDataflow.of(query, this.#graph, this.#resources);
  }

  /** Prepares to evaluate a running plan for other rows of its parameters, without touching its nodes. */
  prepareTrial(plan: Plan): PreparedDataflow {
    return PreparedDataflow.trialOf(plan, this.#graph, this.#resources);
  }

  get isRunning(): boolean {
    return this.#graph.nodes.size > 0;
  }

  /** A number that changes whenever a live node starts or ends. */
  get generation(): number {
    return this.#graph.generation;
  }

  /**
   * Loads or evaluates the nodes of a plan that are not running yet. A dataflow that is not `live` must be released
   * before the engine is used again.
   */
  start(plan: Plan, live: boolean, saved?: SavedNodes): Dataflow {
    const dataflow = new Dataflow(plan.output);
    if (!saved) this.#arrangements.memory.allow(this.#limits);
    try {
      for (const planned of plan.nodes) {
        const running = this.#graph.nodes.get(planned.key);
        const node = running ?? new NodeOf(planned, live ? 'live' : 'once', this.#graph, this.#resources);
        dataflow.use(node);
        if (planned.kind === 'values' && planned.parameters)
          [dataflow.parameters[planned.parameters.place]] = node.operator.outputs;
        if (running) continue;
        const archive = saved?.get(node.key);
        if (archive) this.#load(node, archive);
        else this.#evaluate(node, dataflow, live);
      }
      dataflow.output = this.#graph.relation(plan.output);
      this.#checkSize(dataflow);
      if (live) this.#graph.offer(plan);
      return dataflow;
    } catch (error) {
      dataflow.release();
      this.#liftLimits();
      this.#sweepAfterFailure();
      throw error;
    } finally {
      this.#liftLimits();
    }
  }

  /** Adds (1) or removes (-1) parameter rows, between transactions. Returns false if that stopped the dataflow. */
  feed(dataflow: Dataflow, rows: ParameterRows, sign: number): boolean {
    const { dictionary, meter } = this.#arrangements;
    dataflow.parameters.forEach((relation, place) => {
      for (const row of rows[place]) {
        const cells = Int32Array.from(row, (datum) => dictionary.encode(datum));
        if (sign > 0) relation.add(cells);
        else relation.remove(relation.find(cells));
      }
      meter.work += rows[place].length;
      relation.seal();
      this.#wakeReaders(relation);
    });
    const { output } = dataflow;
    this.#limit(output, 1);
    this.propagate([], false);
    output.limit = NO_LIMIT;
    if (!dataflow.failure) for (const relation of dataflow.parameters) this.#arrangements.commit(relation);
    this.commit([]);
    return !dataflow.failure;
  }

  inspect(key: string): Readonly<Pick<Node, 'users' | 'operator' | 'work' | 'scope'>> | undefined {
    return this.#graph.nodes.get(key);
  }

  /** Returns a node with the join orders that it runs with, or that it would get if it started now. */
  physical(node: PlanNode): PhysicalNode {
    return this.#graph.nodes.get(node.key)?.plan ?? planNodeJoins(node, this.#graph.statistics, true);
  }

  /** The warnings that apply to the present facts. Rechecks those whose cause may have gone. */
  standingWarnings({ nodes, mayWarn }: Dataflow): string[] {
    if (!mayWarn) return [];
    for (const node of nodes) {
      if (!node.needsRecheck || node.warnings.suspected.size === 0) continue;
      node.warnings.recheck(() => node.operator.recheck?.());
      node.needsRecheck = false;
    }
    return [...new Set(nodes.flatMap(({ warnings }) => warnings.standing()))];
  }

  /**
   * Propagates the sealed changes of some attributes. Returns the dataflows that may have something to report: a
   * changed result, a warning or a failure.
   */
  propagate(attributes: readonly Attribute[], redeclared: boolean): Set<Dataflow> {
    const affected = new Set<Dataflow>();
    for (const { facts } of attributes) this.#wakeReaders(facts);
    if (attributes.length > 0) for (const node of this.#graph.readersOfEverything) this.#schedule(node);
    for (let node; (node = this.#agenda.pop());) {
      if (node.users.size === 0) continue;
      try {
        this.#step(node, attributes, redeclared);
        this.#report(node, affected);
      } catch (error) {
        for (const dataflow of [...node.users]) this.#fail(dataflow, error, affected);
        this.#sweepAfterFailure();
      }
    }
    return affected;
  }

  /** Ends the transaction, once its changes have been read. */
  commit(attributes: readonly Attribute[]): void {
    for (const { facts } of attributes) this.#arrangements.commit(facts);
    for (let node; (node = this.#stepped.pop());) {
      if (node.users.size > 0) for (const output of node.operator.outputs) this.#arrangements.commit(output);
      if (node.warnings.raised.size > 0) node.warnings.raised.clear();
    }
  }

  /** Evaluates a new node. If the node produces the dataflow's result, it fails as soon as that result is too large. */
  #evaluate(node: Node, { key, parameters }: Dataflow, live: boolean): void {
    const { outputs } = node.operator;
    const result = dereference(key);
    const [{ work }, { bytes }] = [this.#arrangements.meter, this.#arrangements.heapBudget];
    this.#arrangements.meter.allow(this.#limits.evaluationWork);
    if (node.key === result.key) this.#limit(outputs[result.member], parameters[0]?.count);
    node.operator.prepare?.();
    node.operator.evaluate();
    for (const output of outputs) {
      output.limit = NO_LIMIT;
      output.commit();
    }
    node.warnings.raised.clear();
    if (live) node.operator.follow?.();
    this.#charge(node, work, bytes);
  }

  /** Charges a node for the work and heap used since the meter read `work` and the heap budget read `bytes`. */
  #charge(node: Node, work: number, bytes: number): void {
    const { meter, heapBudget } = this.#arrangements;
    node.work += meter.work - work;
    node.computedBytes += Math.max(0, heapBudget.bytes - bytes);
  }

  /** Limits an output's growth to the size of one result, or of `members` results if the dataflow is shared. */
  #limit(output: Relation, members: number | undefined): void {
    const { rows, message } = resultLimit(this.#limits, output.arity - Number(members !== undefined));
    output.limit = { rows: Math.min(output.top + rows * (members ?? 1), NO_LIMIT.rows), message };
  }

  #load(node: Node, archive: Archive): void {
    this.#arrangements.indexes.unmetered(() => {
      node.scope.persist(archive);
      node.needsRecheck = true;
      node.operator.prepare?.();
      node.operator.follow?.();
    });
  }

  #step(node: Node, attributes: readonly Attribute[], redeclared: boolean): void {
    const [{ work }, { bytes }] = [this.#arrangements.meter, this.#arrangements.heapBudget];
    this.#arrangements.meter.allow(this.#limits.evaluationWork);
    this.#arrangements.memory.allow(this.#limits);
    try {
      node.operator.step({ relations: node.changed, attributes, redeclared });
      for (const output of node.operator.outputs) output.seal();
    } finally {
      this.#liftLimits();
    }
    this.#charge(node, work, bytes);
    node.changed.length = 0;
    node.scheduled = false;
    node.needsRecheck = true;
    this.#stepped.push(node);
    for (const output of node.operator.outputs) if (output.changed) this.#wakeReaders(output);
  }

  #report(node: Node, affected: Set<Dataflow>): void {
    const warned = node.warnings.raised.size > 0;
    if (!warned && !node.operator.outputs.some((output) => output.changed)) return;
    for (const dataflow of node.users) {
      if (!warned && !dataflow.output.changed) continue;
      affected.add(dataflow);
      try {
        this.#checkSize(dataflow);
      } catch (error) {
        this.#fail(dataflow, error, affected);
      }
    }
  }

  /** Stops a dataflow. Its nodes are released at once, so that the readers of a broken node never step. */
  #fail(dataflow: Dataflow, error: unknown, affected: Set<Dataflow>): void {
    dataflow.stop(error instanceof StalePlan ? error : toFactflowError(error), this.#arrangements);
    affected.add(dataflow);
  }

  /** Frees the values that a failed dataflow computed, so that the next one in the same commit has memory to use. */
  #sweepAfterFailure(): void {
    this.#arrangements.sweepIfWorthwhile();
  }

  #checkSize({ output: { count, arity }, parameters }: Dataflow): void {
    if (parameters.length > 0 || count * arity <= this.#limits.resultRows) return;
    const limit = resultLimit(this.#limits, arity);
    if (count > limit.rows) throw exhausted(limit.message);
  }

  #wakeReaders(relation: Relation): void {
    const readers = this.#graph.readers.get(relation);
    if (!readers) return;
    for (const node of readers) {
      this.#schedule(node);
      node.changed.push(relation);
    }
  }

  #schedule(node: Node): void {
    if (node.scheduled) return;
    node.scheduled = true;
    const agenda = this.#agenda;
    let [low, high] = [0, agenda.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (agenda[middle].rank > node.rank) low = middle + 1;
      else high = middle;
    }
    if (low === agenda.length) agenda.push(node);
    else agenda.splice(low, 0, node);
  }

  #liftLimits(): void {
    this.#arrangements.meter.allow(Infinity);
    this.#arrangements.memory.allow(undefined);
  }
}
