import { Digest } from '../digest.js';

const PRICES = 2 ** 18;

/** Volume and value by price in two Fenwick trees, which one descent searches for the threshold. */
export function vwap() {
  const [volumes, values] = [new Float64Array(PRICES + 1), new Float64Array(PRICES + 1)];
  let result;
  const add = (price, volume) => {
    for (let at = price + 1; at <= PRICES; at += at & -at) {
      volumes[at] += volume;
      values[at] += price * volume;
    }
  };
  return {
    apply({ bid: { removed, added } }) {
      for (const bid of removed) add(bid[1], -bid[2]);
      for (const bid of added) add(bid[1], bid[2]);
      let [at, room] = [0, 0.75 * volumes[PRICES]];
      result = values[PRICES];
      for (let stride = PRICES / 2; stride > 0; stride >>= 1) {
        if (volumes[at + stride] > room) continue;
        at += stride;
        room -= volumes[at];
        result -= values[at];
      }
    },
    digest: () => Digest.of([[result]]),
  };
}
