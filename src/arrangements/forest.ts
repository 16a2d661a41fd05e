// Ordered multisets of integers, as AVL trees that share their storage. The owner keeps each tree's root.
// A node holds an item, its multiplicity and the multiplicities of its whole subtree, so that adding,
// ranking and selecting all take logarithmic time. A forest is the engine's only ordered structure: it
// serves min, max and median, windows, and comparisons.
import { type Archive, DirtySet, type Memory, type Persistent } from '../values/index.js';
import type { Meter } from './meter.js';

/** The root of a tree with no items. */
export const EMPTY = 0;

const [ITEM, LEFT, RIGHT, HEIGHT, LINK_WIDTH] = [0, 1, 2, 3, 4];
const [WEIGHT, TOTAL, WEIGHT_WIDTH] = [0, 1, 2];
/** An emptied forest keeps its arrays if it had at most this many nodes. */
const RETAINED = 256;

export type Comparator = (a: number, b: number) => number;

export class Forest implements Persistent {
  /** The number of nodes in all trees. */
  size = 0;
  readonly #memory: Memory;
  readonly #meter: Meter;
  readonly #compare: Comparator;
  readonly #onRefresh: ((node: number) => void) | undefined;
  #links: Int32Array;
  #weights: Float64Array;
  #top = 1;
  /** The head of the free list of nodes, which is chained through their left links. */
  #vacant = EMPTY;
  /** Nodes are marked dirty in `#refresh` and `#delete`, one of which follows every change to a node. */
  readonly #dirty = new DirtySet();

  /** `onRefresh` is called for each node whose subtree changed, so the owner can keep subtree sums. */
  constructor(memory: Memory, meter: Meter, compare: Comparator, onRefresh?: (node: number) => void) {
    this.#onRefresh = onRefresh;
    this.#memory = memory;
    this.#meter = meter;
    this.#compare = compare;
    this.#links = memory.allocate(Int32Array, LINK_WIDTH);
    this.#weights = memory.allocate(Float64Array, WEIGHT_WIDTH);
  }

  item(node: number): number {
    return this.#links[node * LINK_WIDTH + ITEM];
  }

  left(node: number): number {
    return this.#child(node, LEFT);
  }

  right(node: number): number {
    return this.#child(node, RIGHT);
  }

  /** The sum of a tree's multiplicities. */
  total(root: number): number {
    return this.#weights[root * WEIGHT_WIDTH + TOTAL];
  }

  /** Changes an item's multiplicity, which must not fall below zero, and returns the new root. */
  add(root: number, item: number, weight: number): number {
    const changed = this.#add(root, item, weight);
    if (this.size === 0 && this.#top > RETAINED) this.clear();
    return changed;
  }

  /** Calls `onRefresh` for each node on the way to an item, from the root down. The item must be in the tree. */
  touch(root: number, item: number): void {
    for (let node = root; ; this.#meter.work++) {
      this.#onRefresh!(node);
      if (this.item(node) === item) return;
      node = this.#child(node, this.#compare(item, this.item(node)) < 0 ? LEFT : RIGHT);
    }
  }

  /** Builds a balanced tree from sorted, distinct items, and returns its root. */
  build(items: ArrayLike<number>, weightOf: (item: number) => number, from = 0, to = items.length): number {
    if (from === to) return EMPTY;
    const middle = (from + to) >>> 1;
    const node = this.#create(items[middle], weightOf(items[middle]));
    this.#setChild(node, LEFT, this.build(items, weightOf, from, middle));
    this.#setChild(node, RIGHT, this.build(items, weightOf, middle + 1, to));
    return this.#refresh(node);
  }

  /** The item with `rank` others before it, counting multiplicities. Requires `rank < total(root)`. */
  select(root: number, rank: number): number {
    for (let node = root, rest = rank; ; this.#meter.work++) {
      const before = this.total(this.#child(node, LEFT));
      if (rest < before) {
        node = this.#child(node, LEFT);
        continue;
      }
      rest -= before + this.#weight(node);
      if (rest < 0) return this.item(node);
      node = this.#child(node, RIGHT);
    }
  }

  multiplicity(root: number, item: number): number {
    for (let node = root; node !== EMPTY; this.#meter.work++) {
      const order = this.#compare(item, this.item(node));
      if (order === 0) return this.#weight(node);
      node = this.#child(node, order < 0 ? LEFT : RIGHT);
    }
    return 0;
  }

  /** Counts the items, with multiplicities, that satisfy `isBefore`. These must be a prefix of the sort order. */
  rank(root: number, isBefore: (item: number) => boolean): number {
    let rank = 0;
    for (let node = root; node !== EMPTY; this.#meter.work++) {
      const passes = isBefore(this.item(node));
      if (passes) rank += this.total(this.#child(node, LEFT)) + this.#weight(node);
      node = this.#child(node, passes ? RIGHT : LEFT);
    }
    return rank;
  }

  /** Visits, in order, each distinct item with ranks in [from, to). `times` is how many of those ranks it has. */
  each(root: number, from: number, to: number, visit: (item: number, times: number) => void): void {
    if (root === EMPTY || to <= 0 || from >= this.total(root)) return;
    this.#meter.work++;
    const start = this.total(this.#child(root, LEFT));
    const end = start + this.#weight(root);
    this.each(this.#child(root, LEFT), from, to, visit);
    const times = Math.min(end, to) - Math.max(start, from);
    if (times > 0) visit(this.item(root), times);
    this.each(this.#child(root, RIGHT), from - end, to - end, visit);
  }

  /** Visits the items of all trees, for a forest whose items are cells. */
  forEachCell(visit: (cell: number) => void): void {
    for (let node = 1; node < this.#top; node++) if (this.#height(node) > 0) visit(this.item(node));
  }

  /** As `Table.renameCells`. The order stays, since each item still stands for the same value. */
  renameCells(rename: (cell: number) => number): void {
    for (let node = 1; node < this.#top; node++)
      if (this.#height(node) > 0) this.#links[node * LINK_WIDTH + ITEM] = rename(this.item(node));
  }

  clear(): void {
    this.#links = this.#memory.resize(this.#links, LINK_WIDTH);
    this.#weights = this.#memory.resize(this.#weights, WEIGHT_WIDTH);
    this.reset();
  }

  /** Like `clear`, but keeps the arrays. */
  reset(): void {
    this.#top = 1;
    this.#vacant = EMPTY;
    this.size = 0;
  }

  persist(archive: Archive): void {
    [this.size, this.#top, this.#vacant] = archive.value('counts', [this.size, this.#top, this.#vacant]);
    const extent = { length: this.#top, dirty: this.#dirty, memory: this.#memory };
    this.#links = archive.records('links', this.#links, { ...extent, width: LINK_WIDTH });
    this.#weights = archive.records('weights', this.#weights, { ...extent, width: WEIGHT_WIDTH });
  }

  #add(node: number, item: number, weight: number): number {
    this.#meter.work++;
    if (node === EMPTY) return this.#create(item, weight);
    const order = this.#compare(item, this.item(node));
    if (order !== 0) {
      const side = order < 0 ? LEFT : RIGHT;
      this.#setChild(node, side, this.#add(this.#child(node, side), item, weight));
    } else if ((this.#weights[node * WEIGHT_WIDTH + WEIGHT] += weight) === 0) {
      return this.#delete(node);
    }
    return this.#balance(node);
  }

  #create(item: number, weight: number): number {
    let node = this.#vacant;
    if (node === EMPTY) {
      this.#links = this.#memory.reserve(this.#links, (this.#top + 1) * LINK_WIDTH);
      this.#weights = this.#memory.reserve(this.#weights, (this.#top + 1) * WEIGHT_WIDTH);
      node = this.#top++;
    } else {
      this.#vacant = this.#child(node, LEFT);
    }
    this.size++;
    this.#links[node * LINK_WIDTH + ITEM] = item;
    this.#weights[node * WEIGHT_WIDTH + WEIGHT] = weight;
    this.#setChild(node, LEFT, EMPTY);
    this.#setChild(node, RIGHT, EMPTY);
    return this.#refresh(node);
  }

  #delete(node: number): number {
    const left = this.#child(node, LEFT);
    const right = this.#child(node, RIGHT);
    this.#dirty.mark(node);
    this.#links[node * LINK_WIDTH + HEIGHT] = 0;
    this.#setChild(node, LEFT, this.#vacant);
    this.#vacant = node;
    this.size--;
    if (right === EMPTY) return left;
    let successor = right;
    while (this.#child(successor, LEFT) !== EMPTY) successor = this.#child(successor, LEFT);
    this.#setChild(successor, RIGHT, this.#withoutFirst(right));
    this.#setChild(successor, LEFT, left);
    return this.#balance(successor);
  }

  #withoutFirst(node: number): number {
    if (this.#child(node, LEFT) === EMPTY) return this.#child(node, RIGHT);
    this.#setChild(node, LEFT, this.#withoutFirst(this.#child(node, LEFT)));
    return this.#balance(node);
  }

  #balance(node: number): number {
    const lean = this.#height(this.#child(node, LEFT)) - this.#height(this.#child(node, RIGHT));
    if (Math.abs(lean) < 2) return this.#refresh(node);
    const heavy = lean > 0 ? LEFT : RIGHT;
    const light = LEFT + RIGHT - heavy;
    const child = this.#child(node, heavy);
    if (this.#height(this.#child(child, light)) > this.#height(this.#child(child, heavy))) {
      this.#setChild(node, heavy, this.#raise(child, light));
    }
    return this.#raise(node, heavy);
  }

  /** Rotates the tree so that the node's child on `side` takes the node's place. */
  #raise(node: number, side: number): number {
    const other = LEFT + RIGHT - side;
    const child = this.#child(node, side);
    this.#setChild(node, side, this.#child(child, other));
    this.#setChild(child, other, this.#refresh(node));
    return this.#refresh(child);
  }

  #refresh(node: number): number {
    const left = this.#child(node, LEFT);
    const right = this.#child(node, RIGHT);
    this.#links[node * LINK_WIDTH + HEIGHT] = 1 + Math.max(this.#height(left), this.#height(right));
    this.#weights[node * WEIGHT_WIDTH + TOTAL] = this.total(left) + this.#weight(node) + this.total(right);
    this.#dirty.mark(node);
    this.#onRefresh?.(node);
    return node;
  }

  #child(node: number, side: number): number {
    return this.#links[node * LINK_WIDTH + side];
  }

  #setChild(node: number, side: number, child: number): void {
    this.#links[node * LINK_WIDTH + side] = child;
  }

  #height(node: number): number {
    return this.#links[node * LINK_WIDTH + HEIGHT];
  }

  #weight(node: number): number {
    return this.#weights[node * WEIGHT_WIDTH + WEIGHT];
  }
}
