// Tables of edges, none from a node to itself.
import { choices } from './history.js';

const edges = (nodes, rows, row) => ({ attributes: [':edge'], nodes, rows, row });

/** A `skew` above 1 makes hubs of the lowest nodes. They count from 1, as DataScript's entities must. */
export function randomGraph(nodes, rows, skew = 1) {
  const node = () => 1 + Math.floor(nodes * (choices.below(2 ** 32) / 2 ** 32) ** skew);
  return edges(nodes + 1, rows, () => {
    for (;;) {
      const edge = [node(), node()];
      if (edge[0] !== edge[1]) return edge;
    }
  });
}

/** Each node but the first few hangs from a random earlier one. */
export function tree(nodes) {
  return edges(nodes, nodes - 2, (place) => [choices.below(place + 2), place + 2]);
}

/** Nine in ten of the edges that lead right or down in a square. */
export function grid(side) {
  return edges(side * side, Math.floor(1.8 * side * (side - 1)), () => {
    const [along, across] = [choices.below(side - 1), choices.below(side)];
    return choices.chance(0.5)
      ? [across * side + along, across * side + along + 1]
      : [along * side + across, (along + 1) * side + across];
  });
}
