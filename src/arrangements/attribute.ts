import type { Declaration } from '../protocol/index.js';
import type { HashIndex } from './hash-index.js';
import type { Relation } from './relation.js';

export const [ENTITY, VALUE] = [0, 1];

/**
 * The facts of one attribute. They are always indexed by entity and by value: transactions need one index to check
 * cardinality and the other to check uniqueness. As a result, no query waits for either index to be built.
 */
export class Attribute {
  readonly name: string;
  readonly facts: Relation;
  readonly byEntity: HashIndex;
  readonly byValue: HashIndex;
  declaration: Declaration | undefined;

  constructor(name: string, facts: Relation, indexOn: (column: number) => HashIndex) {
    this.name = name;
    this.facts = facts;
    this.byEntity = indexOn(ENTITY);
    this.byValue = indexOn(VALUE);
  }

  /** Whether the attribute is declared or has ever held a fact, as opposed to being named only by a query. */
  get used(): boolean {
    return this.declaration !== undefined || this.facts.changes > 0 || this.facts.listed > 0;
  }
}
