// Patterns counted as edges come and go. Only the count is kept, and no rows.
import { Graph } from './graph.js';

/** How many nodes are neighbours of `a` on one side and of `b` on another. It lists them in `found`, if given. */
function shared(graph, ofA, a, ofB, b, found) {
  if (ofA.degree[a] > ofB.degree[b]) return shared(graph, ofB, b, ofA, a, found);
  const { items } = ofA;
  const outwards = ofB === graph.out;
  let count = 0;
  for (let i = ofA.first[a], end = i + ofA.degree[a]; i < end; i++) {
    if (!(outwards ? graph.has(b, items[i]) : graph.has(items[i], b))) continue;
    if (found) found[count] = items[i];
    count++;
  }
  return count;
}

/** `first` counts the matches whose first edge is (a, b), and `any` all that an absent edge would complete. */
function counting(graph, first, any) {
  let rows = 0;
  return {
    apply({ edge: { removed, added } }) {
      if (graph.size === 0) {
        graph.apply({ removed, added });
        for (const edge of added) rows += first(edge[0], edge[1]);
        return;
      }
      for (const edge of removed) {
        graph.remove(edge[0], edge[1]);
        rows -= any(edge[0], edge[1]);
      }
      for (const edge of added) {
        rows += any(edge[0], edge[1]);
        graph.add(edge[0], edge[1]);
      }
    },
    digest: () => ({ rows }),
  };
}

export function triangles({ edge: { nodes } }) {
  const graph = new Graph(nodes);
  const first = (a, b) => shared(graph, graph.out, a, graph.out, b);
  return counting(
    graph,
    first,
    (a, b) =>
      first(a, b) + shared(graph, graph.out, a, graph.in, b) + shared(graph, graph.in, a, graph.in, b),
  );
}

export function squares({ edge: { nodes } }) {
  const graph = new Graph(nodes);
  const { out } = graph;
  const first = (a, b) => {
    let count = 0;
    for (let i = out.first[b], end = i + out.degree[b]; i < end; i++)
      count += shared(graph, out, out.items[i], graph.in, a);
    return count;
  };
  // An edge can be any of the four. With its reverse, it is also twice in each of two more.
  return counting(graph, first, (a, b) => 4 * first(a, b) + (graph.has(b, a) ? 2 : 0));
}

export function cliques({ edge: { nodes } }) {
  const graph = new Graph(nodes);
  // The other two corners may each come before both ends of the edge, between them, or after both.
  const [before, between, after] = [
    [graph.in, graph.in],
    [graph.out, graph.in],
    [graph.out, graph.out],
  ].map(([ofA, ofB]) => ({ ofA, ofB, found: new Int32Array(nodes), count: 0 }));
  const list = (corners, a, b) =>
    (corners.count = shared(graph, corners.ofA, a, corners.ofB, b, corners.found));
  const linked = (earlier, later) => {
    let count = 0;
    for (let i = 0; i < earlier.count; i++)
      for (let j = 0; j < later.count; j++) if (graph.has(earlier.found[i], later.found[j])) count++;
    return count;
  };
  const places = [before, between, after];
  return counting(
    graph,
    (a, b) => list(after, a, b) && linked(after, after),
    (a, b) => {
      let count = 0;
      for (const corners of places) list(corners, a, b);
      for (let i = 0; i < 3; i++) for (let j = i; j < 3; j++) count += linked(places[i], places[j]);
      return count;
    },
  );
}
