import type { Relation } from '../arrangements/index.js';
import type { FactflowError } from '../protocol/index.js';
import type { Node } from './node.js';

/** A running plan: the nodes that one query holds, and the relation that is its result. */
export class Dataflow {
  /** The plan's reference to its result. Dataflows with one key have one result. */
  readonly key: string;
  readonly nodes: Node[] = [];
  /** Set once all nodes are running. */
  output!: Relation;
  /** Why the dataflow stopped, if it did. It has then been released. */
  failure: FactflowError | undefined;

  constructor(key: string) {
    this.key = key;
  }

  /** The warnings that the transaction in flight gave cause for. */
  raisedWarnings(): string[] {
    const raised: string[] = [];
    for (const { warnings } of this.nodes) if (warnings.raised.size > 0) raised.push(...warnings.raised);
    return raised.length > 1 ? [...new Set(raised)] : raised;
  }

  use(node: Node): void {
    node.users.add(this);
    this.nodes.push(node);
  }

  /** Frees the nodes that no other dataflow uses. */
  release(): void {
    for (const node of this.nodes.splice(0).reverse()) {
      if (node.users.delete(this) && node.users.size === 0) node.release();
    }
  }
}
