// Only `reach` is incremental. The others keep their graph up to date, and `list` their rows anew from it.
import { Adjacency, Graph } from './graph.js';

/** A reached node has a level above that of some reached predecessor, and so a path from a root. */
export function reach({ edge: { nodes } }) {
  const LOST = 2 ** 30;
  const graph = new Graph(nodes);
  const { out, in: into } = graph;
  const levels = new Int32Array(nodes).fill(LOST);
  let rows = 0;
  const nearest = (node) => {
    let level = LOST;
    for (let i = into.first[node], end = i + into.degree[node]; i < end; i++)
      if (levels[into.items[i]] < level) level = levels[into.items[i]];
    return level;
  };
  const pushSuccessors = (node, least, queue) => {
    for (let i = out.first[node], end = i + out.degree[node]; i < end; i++)
      if (levels[out.items[i]] >= least) queue.push(out.items[i]);
  };
  return {
    apply({ root, edge }) {
      const [doubted, hopeful] = [[], []];
      if (root) for (const [node] of root.added) [levels[node], rows] = [0, rows + 1];
      graph.apply(edge);
      for (const gone of edge.removed) if (levels[gone[0]] < levels[gone[1]]) doubted.push(gone[1]);
      for (let i = 0; i < doubted.length; i++) {
        const node = doubted[i];
        const level = levels[node];
        if (level === LOST || nearest(node) < level) continue;
        levels[node] = LOST;
        rows--;
        hopeful.push(node);
        pushSuccessors(node, level + 1, doubted);
      }
      for (const come of edge.added)
        if (levels[come[0]] < LOST && levels[come[1]] === LOST) hopeful.push(come[1]);
      for (let i = 0; i < hopeful.length; i++) {
        const node = hopeful[i];
        const level = levels[node] === LOST ? nearest(node) : LOST;
        if (level === LOST) continue;
        levels[node] = level + 1;
        rows++;
        pushSuccessors(node, LOST, hopeful);
      }
    },
    digest: () => ({ rows }),
  };
}

export function closure({ edge: { nodes } }) {
  const graph = new Graph(nodes);
  const { out } = graph;
  const [seenFrom, queue] = [new Int32Array(nodes), new Int32Array(nodes + 1)];
  return {
    apply: ({ edge }) => graph.apply(edge),
    list(emit) {
      seenFrom.fill(-1);
      for (let source = 0; source < nodes; source++) {
        queue[0] = source;
        for (let head = 0, tail = 1; head < tail; head++) {
          for (let i = out.first[queue[head]], end = i + out.degree[queue[head]]; i < end; i++) {
            if (seenFrom[out.items[i]] === source) continue;
            seenFrom[out.items[i]] = source;
            emit(source, (queue[tail++] = out.items[i]));
          }
        }
      }
    },
  };
}

export function sameGeneration({ edge: { nodes } }) {
  const graph = new Graph(nodes);
  const { out } = graph;
  const seen = new Int32Array(Math.ceil((nodes * nodes) / 32));
  return {
    apply: ({ edge }) => graph.apply(edge),
    list(emit) {
      const pairs = [];
      const descend = (x, y, mayBeEqual) => {
        for (let i = out.first[x], iEnd = i + out.degree[x]; i < iEnd; i++) {
          for (let j = out.first[y], jEnd = j + out.degree[y]; j < jEnd; j++) {
            const pair = out.items[i] * nodes + out.items[j];
            if (seen[pair >> 5] & (1 << pair) || (i === j && !mayBeEqual)) continue;
            seen[pair >> 5] |= 1 << pair;
            pairs.push(out.items[i], out.items[j]);
            emit(out.items[i], out.items[j]);
          }
        }
      };
      seen.fill(0);
      for (let parent = 0; parent < nodes; parent++) descend(parent, parent, false);
      for (let at = 0; at < pairs.length; at += 2) descend(pairs[at], pairs[at + 1], true);
    },
  };
}

/** Dijkstra's algorithm from node 0, with a bucket for each distance. A road keeps its start when it is replaced. */
export function shortestPaths({ road: { nodes, rows } }) {
  const roads = new Adjacency(nodes);
  const [targets, lengths, distances] = [new Int32Array(rows), new Int32Array(rows), new Int32Array(nodes)];
  return {
    apply({ road: { added } }) {
      for (const [road, from, to, length] of added) {
        if (lengths[road] === 0) roads.append(from, road);
        [targets[road], lengths[road]] = [to, length];
      }
    },
    list(emit) {
      const buckets = [[0]];
      distances.fill(2 ** 30)[0] = 0;
      for (let distance = 0; distance < buckets.length; distance++) {
        for (const node of buckets[distance] ?? []) {
          if (distances[node] !== distance) continue;
          emit(node, distance);
          for (let i = roads.first[node], end = i + roads.degree[node]; i < end; i++) {
            const to = targets[roads.items[i]];
            const further = distance + lengths[roads.items[i]];
            if (further < distances[to]) (buckets[(distances[to] = further)] ??= []).push(to);
          }
        }
      }
    },
  };
}
