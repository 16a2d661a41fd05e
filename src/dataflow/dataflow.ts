import { type Arrangements, type ResourceScope, OLD, type Relation } from '../arrangements/index.js';
import type { FactflowError } from '../protocol/index.js';
import type { Node } from './node.js';
import { StalePlan } from './operator.js';

/** A running plan: the nodes that one query holds, and the relation that is its result. */
export class Dataflow {
  /** The plan's reference to its result. Dataflows with the same key have the same result. */
  readonly key: string;
  readonly nodes: Node<Dataflow>[] = [];
  /** The parameter relations. A dataflow that has any serves many queries, and outputs the union of their results. */
  readonly parameters: Relation[] = [];
  /** Set once all nodes are running. */
  output!: Relation;
  /** Why the dataflow stopped, if it did. */
  failure: FactflowError | StalePlan | undefined;
  #lastResult: ResourceScope | undefined;

  constructor(key: string) {
    this.key = key;
  }

  /** The warnings raised by the current transaction. */
  raisedWarnings(): string[] {
    const raised: string[] = [];
    for (const { warnings } of this.nodes) if (warnings.raised.size > 0) raised.push(...warnings.raised);
    return raised.length > 1 ? [...new Set(raised)] : raised;
  }

  /** Whether any node has a warning that still applies, or that has not been rechecked. */
  get mayWarn(): boolean {
    return this.nodes.some(({ warnings }) => warnings.mayStand);
  }

  use(node: Node<Dataflow>): void {
    node.users.add(this);
    this.nodes.push(node);
  }

  /** Frees the nodes. If the plan is stale or has parameters, `output` becomes a copy of the last committed result. */
  stop(failure: FactflowError | StalePlan, arrangements: Arrangements): void {
    const { output } = this;
    const scope =
      failure instanceof StalePlan || this.parameters.length > 0 ? arrangements.openScope() : undefined;
    if (scope) {
      this.output = scope.relation(output.arity);
      for (const row of output.scan())
        if (output.states[row] & OLD) this.output.add(output.cells, row * output.stride);
    }
    this.release();
    this.failure = failure;
    this.#lastResult = scope;
  }

  /** Frees the nodes that no other dataflow uses. */
  release(): void {
    this.#lastResult?.release();
    for (const node of this.nodes.splice(0).reverse()) {
      if (node.users.delete(this) && node.users.size === 0) node.release();
    }
  }
}
