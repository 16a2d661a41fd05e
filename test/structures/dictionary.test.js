import { expect, test } from 'vitest';
import { keyword, NO_CELL } from '../../dist/src/protocol/index.js';
import { compare, Dictionary, Memory } from '../../dist/src/values/index.js';
import { WorkerDictionary } from '../../dist/src/workers/worker-dictionary.js';
import { random, times } from '../support/random.js';

const LETTERS = ['a', 'b', '\0', 'é', '東', '\uffff', '😀'];

test('values keep their cells, their content and their order through sweeps, on any thread', () => {
  const choices = random(1);
  const memory = new Memory();
  const dictionary = new Dictionary(memory);
  const letters = (alphabet) => times(choices.below(4), () => choices.pick(alphabet)).join('');
  const make = () =>
    choices.weighted([
      [
        4,
        () => 'x'.repeat(choices.pick([0, 46, 70])) + letters(choices.pick([LETTERS, ['a', 'b', 'c', 'd']])),
      ],
      [1, () => choices.below(1000) / 8 + 2 ** 30],
      [1, () => new Date(choices.below(1000) - 500)],
      [1, () => 2n ** 60n + BigInt(choices.below(100))],
      [1, () => keyword(`k${choices.below(100)}`)],
    ]);
  const model = new Map();
  for (let round = 0; round < 20; round++) {
    for (const datum of times(200, make)) {
      const cell = dictionary.encode(datum);
      expect(compare(model.get(cell) ?? datum, datum)).toBe(0);
      model.set(cell, datum);
    }
    const dead = [...model].filter(() => choices.chance(round % 5 ? 0.2 : 0.9));
    for (const [cell] of dead) model.delete(cell);
    dictionary.sweep((mark) => model.forEach((_, cell) => mark(cell)));
    expect(dead.filter(([, datum]) => dictionary.lookup(datum) !== NO_CELL)).toEqual([]);
    const [cells, data] = [[...model.keys()], [...model.values()]];
    expect(data.map((datum) => dictionary.lookup(datum))).toEqual(cells);
    expect(cells.sort((a, b) => dictionary.compare(a, b)).map((cell) => dictionary.decode(cell))).toEqual(
      data.sort(compare),
    );
    const shared = new WorkerDictionary(dictionary.share());
    const texts = data.filter((datum) => typeof datum === 'string');
    expect(texts.map((text) => shared.decode(shared.encode(text)))).toEqual(texts);
    expect(() => shared.encode('new')).toThrow('needs the thread of its database');
  }
  const { bytes } = memory;
  dictionary.sweep(() => {});
  expect(memory.bytes).toBeLessThan(bytes / 4);
});

test.each(['a', 'é', '東', '😀'])('a text of megabytes of %s is read whole', (letter) => {
  const dictionary = new Dictionary(new Memory());
  const text = `x${letter.repeat(1_100_000)}`;
  expect(dictionary.decode(dictionary.encode(text)) === text).toBe(true);
});
