// A directed graph over the integers below a known bound, in typed arrays. It checks nothing.

const [FROM, TO, OUT_PLACE, IN_PLACE, WIDTH] = [0, 1, 2, 3, 4];
const VACANT = -1;

/** Each node's neighbours, as a run of `items` that moves to the end when it is full. */
export class Adjacency {
  items = new Int32Array(1 << 16);
  #used = 0;

  constructor(nodes) {
    [this.first, this.degree, this.room] = [0, 1, 2].map(() => new Int32Array(nodes));
  }

  /** Returns the neighbour's place in the run. */
  append(node, neighbour) {
    const degree = this.degree[node]++;
    if (degree === this.room[node]) this.#move(node, degree);
    this.items[this.first[node] + degree] = neighbour;
    return degree;
  }

  /** Moves the last neighbour to a place, and returns it. */
  drop(node, place) {
    const first = this.first[node];
    return (this.items[first + place] = this.items[first + --this.degree[node]]);
  }

  #move(node, degree) {
    const [from, to] = [this.first[node], this.#used];
    this.#used += this.room[node] = Math.max(4, 2 * degree);
    if (this.#used > this.items.length) {
      const longer = new Int32Array(2 * this.#used);
      longer.set(this.items);
      this.items = longer;
    }
    for (let i = 0; i < degree; i++) this.items[to + i] = this.items[from + i];
    this.first[node] = to;
  }
}

export class Graph {
  size = 0;
  /** Open addressing, by an edge's two ends. */
  #edges = new Int32Array(1024 * WIDTH).fill(VACANT);
  #shift = 22;

  constructor(nodes) {
    this.nodes = nodes;
    this.out = new Adjacency(nodes);
    this.in = new Adjacency(nodes);
  }

  has(from, to) {
    return this.#edges[this.#seek(from, to)] !== VACANT;
  }

  add(from, to) {
    if (++this.size * WIDTH * 5 > this.#edges.length * 3) this.#double();
    const edges = this.#edges;
    const at = this.#seek(from, to);
    edges[at + FROM] = from;
    edges[at + TO] = to;
    edges[at + OUT_PLACE] = this.out.append(from, to);
    edges[at + IN_PLACE] = this.in.append(to, from);
  }

  remove(from, to) {
    const edges = this.#edges;
    const wrap = edges.length - 1;
    let hole = this.#seek(from, to);
    edges[this.#seek(from, this.out.drop(from, edges[hole + OUT_PLACE])) + OUT_PLACE] =
      edges[hole + OUT_PLACE];
    edges[this.#seek(this.in.drop(to, edges[hole + IN_PLACE]), to) + IN_PLACE] = edges[hole + IN_PLACE];
    for (let at = (hole + WIDTH) & wrap; edges[at] !== VACANT; at = (at + WIDTH) & wrap) {
      if (((at - this.#home(edges[at + FROM], edges[at + TO])) & wrap) < ((at - hole) & wrap)) continue;
      for (let i = 0; i < WIDTH; i++) edges[hole + i] = edges[at + i];
      hole = at;
    }
    edges[hole] = VACANT;
    this.size--;
  }

  apply({ removed, added }) {
    for (const edge of removed) this.remove(edge[0], edge[1]);
    for (const edge of added) this.add(edge[0], edge[1]);
  }

  #home(from, to) {
    const mixed = Math.imul(from, 0x2c1b3c6d) + to;
    return (Math.imul(mixed ^ (mixed >>> 16), 0x9e3779b1) >>> this.#shift) * WIDTH;
  }

  /** The slot of an edge, or the one that it would take. */
  #seek(from, to) {
    const edges = this.#edges;
    let at = this.#home(from, to);
    while (edges[at] !== VACANT && (edges[at + FROM] !== from || edges[at + TO] !== to))
      at = (at + WIDTH) & (edges.length - 1);
    return at;
  }

  #double() {
    const old = this.#edges;
    const edges = (this.#edges = new Int32Array(2 * old.length).fill(VACANT));
    this.#shift--;
    for (let at = 0; at < old.length; at += WIDTH) {
      if (old[at] === VACANT) continue;
      const to = this.#seek(old[at + FROM], old[at + TO]);
      for (let i = 0; i < WIDTH; i++) edges[to + i] = old[at + i];
    }
  }
}
