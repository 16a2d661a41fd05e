// A workload has `tables` (see `history.js`), a `query`, perhaps `rules`, and what its peers need:
//
//   worst        the query with its clauses in a bad order, which only factflow is given
//   ivm          plans for db-ivm, each from streams of the tables' rows to one of result rows
//   datascript   true if DataScript finishes. It runs clauses as they are written, so that is its best order
//   byHand       a program of its own, from `by-hand/`
import { CYCLES } from './cycles.js';
import { RECURSION } from './recursion.js';
import { TABLES } from './tables.js';

export const WORKLOADS = { ...CYCLES, ...TABLES, ...RECURSION };
