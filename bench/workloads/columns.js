// Single-valued attributes that are read only by entity, as the columns of a table are.
import assert from 'node:assert/strict';
import { open } from 'factflow';
import { times } from '../../test/support/random.js';
import { follow, timed } from '../measure.js';

const FACTS_EACH = 50_000;
/** Entities 0 to `WATCHED - 1` are in the result of the live query. */
export const WATCHED = 1000;

/** The value that an entity has in a column of each kind. */
export const KINDS = {
  'one of 1,000 integers': (entity, column) => (Math.imul(entity + column, 0x9e3779b1) >>> 8) % 1000,
  'distinct integers': (entity, column) => Math.imul(entity + column, 0x2c1b3c6d) & (2 ** 30 - 1),
  'distinct strings': (entity, column) => `name-${column}-${String(entity).padStart(9, '0')}`,
};

/** The kinds of ten columns, of which one holds strings. */
export const MIXED = [
  ...times(5, () => 'one of 1,000 integers'),
  ...times(4, () => 'distinct integers'),
  'distinct strings',
];

export const attributeOf = (column) => `:column/c${column}`;

/**
 * Loads `count` facts, entity by entity, and subscribes to every column of the watched entities. History is left out,
 * since it has a bound of its own.
 */
export async function loadColumns(kinds, count) {
  const db = await open({ retention: 0, limits: { databaseBytes: 2 ** 40 } });
  const attributes = kinds.map((_, column) => attributeOf(column));
  await db.defineAttributes(attributes.map((name) => ({ name, cardinality: 'one' })));
  let ms = 0;
  for (let from = 0; from < count; from += FACTS_EACH) {
    const ops = times(Math.min(FACTS_EACH, count - from), (i) => {
      const [entity, column] = [Math.floor((from + i) / kinds.length), (from + i) % kinds.length];
      return ['add', entity, attributes[column], KINDS[kinds[column]](entity, column)];
    });
    ms += (await timed(() => db.transact(ops))).ms;
  }
  assert.equal((await db.stats()).facts, count);

  await db.transact(times(WATCHED, (entity) => ['add', entity, ':watched', true]));
  const variables = attributes.map((_, column) => `?v${column}`);
  const clauses = attributes.map((attribute, column) => `[?e ${attribute} ${variables[column]}]`);
  const query = `[:find ?e ${variables.join(' ')} :where [?e :watched true] ${clauses.join(' ')}]`;
  const reader = await follow(db, query);
  assert.equal(reader.count, WATCHED);
  return { db, ms, reader };
}
