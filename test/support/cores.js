import { EmbeddedDatabase } from '../../dist/src/database/index.js';

const cores = new WeakMap();

/** The embedded API over a core that a test has opened in its own way, and can get back from `coreOf`. */
export function embed(core) {
  const db = new EmbeddedDatabase(core);
  cores.set(db, core);
  return db;
}

export const coreOf = (db) => cores.get(db);
