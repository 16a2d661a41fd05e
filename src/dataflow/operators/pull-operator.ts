import {
  type Attribute,
  ENTITY,
  type HashIndex,
  NO_GROUP,
  type Relation,
  VALUE,
} from '../../arrangements/index.js';
import type { PullField, PullPattern } from '../../language/index.js';
import { hasWildcard, pulledAttributes } from '../../planner/index.js';
import type { Changes, Context, Operator } from '../operator.js';
import { Pull } from './pull.js';

/** The columns of `#reads`: the attribute's code, the entity it was read from, and the root entity being pulled. */
const [WHAT, FROM, ROOT] = [0, 1, 2];
const EVERY_ATTRIBUTE = -1;

/**
 * Pairs each input entity (a root) with its pulled map. The operator records what each root's pull read, so a change
 * pulls again only the roots that it affects, at a cost proportional to the rows that it replaces.
 */
export class PullOperator implements Operator {
  readonly outputs: readonly Relation[];
  readonly #context: Context;
  readonly #input: Relation;
  readonly #pattern: PullPattern;
  /** The code in `#reads` for a forward read of each named attribute. A reverse read has that code plus 1. */
  readonly #codes = new Map<string, number>();
  readonly #byRoot: HashIndex;
  readonly #reads: Relation;
  readonly #readsOfRoot: HashIndex;
  readonly #readers: HashIndex;

  constructor(input: string, pattern: PullPattern, context: Context) {
    const { scope } = context;
    this.#context = context;
    this.#input = context.read(input);
    this.#pattern = pattern;
    this.outputs = [scope.relation(2)];
    this.#byRoot = scope.index(this.outputs[0], [0]);
    this.#reads = scope.relation(3);
    this.#readsOfRoot = scope.index(this.#reads, [ROOT]);
    this.#readers = scope.index(this.#reads, [WHAT, FROM]);
    for (const name of new Set(pulledAttributes(pattern))) {
      context.read(name);
      this.#codes.set(name, 2 * this.#codes.size);
    }
    if (hasWildcard(pattern)) context.readEveryAttribute();
  }

  evaluate(): void {
    for (const row of this.#input.scan()) this.#pull(this.#input.cell(row, 0));
    this.#reads.commit();
  }

  step({ attributes, redeclared }: Changes): void {
    const input = this.#input;
    // A change of cardinality changes the shape of maps even if no fact changed, so every root is pulled again.
    const inputs = redeclared ? input.scan() : [...input.entering.view(), ...input.leaving.view()];
    const stale = new Set(Array.from(inputs, (row) => input.cell(row, 0)));
    for (const attribute of attributes) this.#findReaders(attribute, stale);
    for (const root of stale) {
      for (const row of this.#byRoot.rows(root)) this.outputs[0].remove(row);
      for (const row of this.#readsOfRoot.rows(root)) this.#reads.remove(row);
      if (input.isPresent(input.find1(root))) this.#pull(root);
    }
    this.#reads.commit();
  }

  #findReaders({ name, facts }: Attribute, roots: Set<number>): void {
    const readers = this.#readers;
    const { meter } = this.#context.arrangements;
    const code = this.#codes.get(name);
    const ways = [[EVERY_ATTRIBUTE, ENTITY]];
    if (code !== undefined) ways.push([code, ENTITY], [code + 1, VALUE]);
    for (const [what, column] of ways) {
      const visited = new Set<number>();
      for (const row of [...facts.entering.view(), ...facts.leaving.view()]) {
        const group = readers.find(Int32Array.of(what, facts.cell(row, column)));
        meter.spend(1);
        if (group === NO_GROUP || visited.has(group)) continue;
        visited.add(group);
        for (let i = 0; i < readers.length(group); i++)
          roots.add(this.#reads.cell(readers.row(group, i), ROOT));
      }
    }
  }

  #pull(root: number): void {
    const { arrangements } = this.#context;
    const codeOf = (field?: PullField): number =>
      field ? this.#codes.get(field.attribute)! + Number(field.reverse) : EVERY_ATTRIBUTE;
    const pull = new Pull(arrangements, (entity, field) =>
      this.#reads.add(Int32Array.of(codeOf(field), entity, root)),
    );
    this.outputs[0].add(Int32Array.of(root, arrangements.encodeComputed(pull.entity(root, this.#pattern))));
  }
}
