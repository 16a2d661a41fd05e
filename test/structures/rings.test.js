import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { exactly, Payloads, power, Ring, Statistic, times } from '../../dist/src/rings/index.js';
import { Memory } from '../../dist/src/values/index.js';

const check = (...property) => fc.assert(fc.property(...property), { seed: 1, numRuns: 200 });
const doubles = fc.oneof(
  fc.double({ noNaN: true, noDefaultInfinity: true }),
  fc.integer(),
  fc.integer().map((n) => n / 100),
);
const [x, y, z] = ['x', 'y', 'z'].map((name) => power(name, 1));

/** The sum of some [payload, sign] pairs, by way of their store. */
function total(width, ...terms) {
  const payloads = new Payloads(new Memory(), width);
  payloads.zero(0);
  for (const [payload, sign = 1] of terms) payloads.add(0, payload, sign);
  return payloads;
}

describe.each([
  ['count', []],
  ['sum', [x]],
  ['sum', [times(x, y)]],
  ['avg', [x]],
  ['variance', [x]],
  ['covariance', [x, y]],
  ['cofactor', [x, y, z]],
])('the ring of %s (%#)', (name, inputs) => {
  const ring = new Ring();
  new Statistic(name, inputs, ring);
  const sum = (...terms) => total(ring.width, ...terms).read(0, []);
  const add = (a, b) => sum([a], [b]);
  const multiply = (a, b) => ring.multiply([...a], b);
  const same = (a, b) => expect(a.map((each, i) => exactly.compare(each, b[i]))).toEqual(a.map(() => 0));
  const payloads = fc.array(doubles, { minLength: ring.width, maxLength: ring.width });

  test('is a commutative ring, exactly', () => {
    check(payloads, payloads, payloads, (a, b, c) => {
      same(add(a, b), add(b, a));
      same(add(add(a, b), c), add(a, add(b, c)));
      same(add(a, sum()), a);
      same(sum([a], [b], [a, -1]), b);
      same(multiply(a, b), multiply(b, a));
      same(multiply(multiply(a, b), c), multiply(a, multiply(b, c)));
      same(multiply(a, ring.one()), a);
      same(multiply(a, add(b, c)), add(multiply(a, b), multiply(a, c)));
    });
  });

  test('gives a join the product of the payloads of its sides', () => {
    const values = fc.array(fc.option(doubles, { nil: undefined }), { maxLength: 3 });
    const lifted = (within, binding) => {
      const payload = within.one();
      for (const [variable, value] of Object.entries(binding)) within.lift(variable)?.(payload, value);
      return [payload];
    };
    check(values, values, (xs, ys) => {
      const listed = sum(...xs.flatMap((x) => ys.map((y) => lifted(ring, { x, y, z: y }))));
      const sides = [xs.map((x) => ({ x })), ys.map((y) => ({ y, z: y }))];
      const product = [['x'], ['y', 'z']].reduce((payload, variables, side) => {
        const { ring: own, embedding } = ring.restrict(new Set(variables));
        return ring.multiply(
          payload,
          total(own.width, ...sides[side].map((binding) => lifted(own, binding))).read(0, []),
          embedding,
        );
      }, ring.one());
      same(product, listed);
    });
  });
});

describe('exact numbers round as the hardware does', () => {
  const hardware = (n) => (Number.isFinite(n) ? n + 0 : NaN);

  test('a sum, whatever came and went', () => {
    check(doubles, doubles, fc.array(doubles), (a, b, noise) => {
      const terms = [[[a]], ...noise.map((n) => [[n]]), [[b]], ...noise.map((n) => [[n], -1])];
      expect(Number(total(1, ...terms).rounded(0, 0))).toBe(hardware(a + b));
    });
  });

  test('a product, which division undoes', () => {
    check(doubles, doubles.filter(Boolean), (a, b) => {
      expect(Number(exactly.round(exactly.multiply(a, b)))).toBe(hardware(a * b));
      expect(exactly.compare(exactly.divide(exactly.multiply(a, b), b), a)).toBe(0);
    });
  });

  test('a quotient', () => {
    check(fc.maxSafeInteger(), fc.maxSafeInteger().filter(Boolean), (a, b) => {
      expect(exactly.quotient(BigInt(a), BigInt(b))).toBe(a / b + 0);
    });
  });
});
