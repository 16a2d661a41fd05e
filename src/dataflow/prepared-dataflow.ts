// A plan that is evaluated again and again for one-shot reads, with different parameters and between any two commits.
//
// Its nodes are in a graph of their own, so commits do not step them. Between reads they hold no rows, but they keep their
// compiled joins and their arrays. A node with other state, such as an aggregate, is built anew for each read, and so is
// every node that reads it. Where the engine maintains a node of the plan, the dataflow reads that node instead.
import type { ParameterRows, Query } from '../language/index.js';
import {
  dereference,
  inputsOf,
  isInternal,
  type Plan,
  type PlanNode,
  planQuery,
  rulesOf,
} from '../planner/index.js';
import { Dataflow } from './dataflow.js';
import { Graph, Node, type Resources } from './node.js';
import { addRows } from './operators/values-operator.js';
import { environmentOf } from './statistics.js';

const BYTES_PER_LITERAL = 2 ** 13;

/** A node of the plan that the dataflow evaluates itself. */
interface Stage {
  /** Once the node has been built, this includes its join orders. */
  plan: PlanNode;
  node?: Node<Dataflow>;
  /** Whether the node is kept between reads. */
  isKept?: boolean;
}

/** For each key that the plan depends on, the live node that had it when the plan was made, if any. */
type LiveNodes = Map<string, Node<Dataflow> | undefined>;

export class PreparedDataflow extends Dataflow {
  readonly plan: Plan;
  readonly #shared: Graph<Dataflow>;
  readonly #own: Graph<Dataflow>;
  readonly #resources: Resources;
  readonly #live: LiveNodes;
  readonly #stages: readonly Stage[];
  /** Whether the output and the list of nodes are the same for every read. */
  #isStable = false;

  private constructor(plan: Plan, live: LiveNodes, shared: Graph<Dataflow>, resources: Resources) {
    super(plan.output);
    [this.plan, this.#live, this.#shared, this.#resources] = [plan, live, shared, resources];
    this.#own = new Graph(resources.arrangements, shared);
    this.#stages = plan.nodes.filter(({ key }) => !live.get(key)).map((node) => ({ plan: node }));
  }

  static of(query: Query, shared: Graph<Dataflow>, resources: Resources): PreparedDataflow {
    const live: LiveNodes = new Map();
    const dependOn = (key: string): unknown => live.set(key, shared.nodes.get(key));
    const liveRows = (reference: string): number | undefined => {
      dependOn(dereference(reference).key);
      return shared.find(reference)?.count;
    };
    const plan = planQuery(
      query,
      { isOneShot: true },
      environmentOf(resources.arrangements, { liveRows, livePlans: shared.livePlans }),
    );
    for (const { key } of plan.nodes) dependOn(key);
    return new PreparedDataflow(plan, live, shared, resources);
  }

  /** The memory that the dataflow keeps between reads: its arrays, and an estimate for its plan and compiled joins. */
  get bytes(): number {
    const literals = this.plan.nodes.flatMap(rulesOf).reduce((count, { body }) => count + 1 + body.length, 0);
    return this.#stages.reduce(
      (bytes, { node }) => bytes + (node?.scope.memory.bytes ?? 0),
      BYTES_PER_LITERAL * literals,
    );
  }

  /** Whether the live nodes that the plan reads still run, and no other has started that it could read. */
  get matchesLiveNodes(): boolean {
    for (const [key, node] of this.#live) if (this.#shared.nodes.get(key) !== node) return false;
    return true;
  }

  /** Computes `output`. The caller must then call `reset`, or `release` if this throws. */
  evaluate(parameters: ParameterRows): void {
    for (const stage of this.#stages) {
      const { operator, warnings, plan } = stage.node ?? this.#build(stage);
      if (plan.kind === 'values' && plan.parameters)
        addRows(operator.outputs[0], parameters[plan.parameters.place], this.#resources.arrangements);
      else operator.evaluate();
      for (const output of operator.outputs) output.commit();
      if (warnings.raised.size > 0) warnings.raised.clear();
    }
    if (this.#isStable) return;
    const { plan } = this;
    this.output = this.#own.relation(plan.output);
    this.nodes.length = 0;
    for (const { key } of plan.nodes) this.nodes.push(this.#own.nodes.get(key) ?? this.#live.get(key)!);
    this.#isStable = this.#stages.every(({ isKept }) => isKept);
  }

  /** Removes the rows of the last evaluation. */
  reset(): void {
    for (let i = this.#stages.length - 1; i >= 0; i--) {
      const stage = this.#stages[i];
      if (!stage.isKept) this.#releaseNode(stage);
      else {
        for (const output of stage.node!.operator.outputs) output.reset();
        stage.node!.warnings.reset();
      }
    }
  }

  override release(): void {
    for (const stage of this.#stages.toReversed()) this.#releaseNode(stage);
  }

  #build(stage: Stage): Node<Dataflow> {
    const node = (stage.node = new Node(stage.plan, 'prepared', this.#own, this.#resources));
    const outlastsRead = (input: string): boolean =>
      isInternal(input) ||
      (this.#stages.find(({ plan }) => plan.key === dereference(input).key)?.isKept ?? true);
    stage.plan = node.plan;
    stage.isKept ??= node.operator.isReusable === true && inputsOf(stage.plan).every(outlastsRead);
    node.operator.prepare?.();
    return node;
  }

  #releaseNode(stage: Stage): void {
    stage.node?.release();
    stage.node = undefined;
  }
}
