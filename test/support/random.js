/** A seeded source of choices. */
export function random(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  const next = () => {
    state = (Math.imul(state, 747796405) + 2891336453) | 0;
    const word = Math.imul((state >>> ((state >>> 28) + 4)) ^ state, 277803737);
    return ((word >>> 22) ^ word) >>> 0;
  };
  const below = (n) => Math.floor((next() / 2 ** 32) * n);
  return {
    below,
    between: (least, most) => least + below(most - least + 1),
    chance: (probability) => next() / 2 ** 32 < probability,
    pick: (items) => items[below(items.length)],
    shuffled: (items) =>
      items
        .map((item) => [next(), item])
        .sort(([a], [b]) => a - b)
        .map(([, item]) => item),
    /** Takes [weight, function] pairs, and calls one of the functions. */
    weighted(options) {
      let rest = below(options.reduce((sum, [weight]) => sum + weight, 0));
      return options.find(([weight]) => (rest -= weight) < 0)[1]();
    },
  };
}

export const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));
