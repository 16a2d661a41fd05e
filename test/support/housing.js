// The shape of the Housing data set: six relations in a star on the postcode, with 26 other columns among them.
// At scale s, a postcode has s houses, s shops, log2(s) institutions and s / 2 restaurants.
import { random, times } from './random.js';

const RELATIONS = {
  house: { columns: 10, rows: (scale) => scale },
  shop: { columns: 5, rows: (scale) => scale },
  institution: { columns: 2, rows: (scale) => Math.ceil(Math.log2(scale + 1)) },
  restaurant: { columns: 2, rows: (scale) => Math.ceil(scale / 2) },
  demographics: { columns: 4, rows: () => 1 },
  transport: { columns: 3, rows: () => 1 },
};

const columnsOf = (name) => times(RELATIONS[name].columns, (i) => `${name}${i}`);
export const HOUSING_VARIABLES = Object.keys(RELATIONS)
  .flatMap(columnsOf)
  .map((column) => `?${column}`);

export const HOUSING_JOIN = Object.keys(RELATIONS)
  .map(
    (name) =>
      `[?${name} :${name}/postcode ?postcode] ${columnsOf(name)
        .map((c) => `[?${name} :${c} ?${c}]`)
        .join(' ')}`,
  )
  .join('\n');

/** `row` makes a further row of a relation, as an operation. */
export function housing(postcodes, scale) {
  const choices = random(1);
  let id = postcodes;
  const row = (name, postcode = choices.below(postcodes)) => ({
    ':db/id': id++,
    [`:${name}/postcode`]: postcode,
    ...Object.fromEntries(columnsOf(name).map((column) => [`:${column}`, choices.below(1000)])),
  });
  const relations = Object.entries(RELATIONS);
  return {
    row,
    names: Object.keys(RELATIONS),
    ops: relations.flatMap(([name, { rows }]) =>
      times(postcodes * rows(scale), (i) => row(name, i % postcodes)),
    ),
    joinSize: relations.reduce((size, [, { rows }]) => size * rows(scale), postcodes),
  };
}
