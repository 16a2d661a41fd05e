// Relations and their indexes in typed arrays, and the registry that shares them among all queries.
export type { Column } from './column.js';
export { type Attribute, ENTITY, Facts, LayoutChange, VALUE } from './facts.js';
export { EMPTY, type Forest } from './forest.js';
export { FreeList } from './free-list.js';
export type { HashIndex } from './hash-index.js';
export { type KeyIndex, NO_GROUP } from './key-index.js';
export { IntList } from './int-list.js';
export type { ResourceScope } from './resource-scope.js';
export * from './lookups.js';
export { KEY_STATE, type Presence } from './presence.js';
export type { EntryCache } from './entry-cache.js';
export type { Interrupt, Meter } from './meter.js';
export { Arrangements, BYTES_PER_STEP } from './registry.js';
export { type Delta, NEW, OLD, PREVIOUS, QUEUED, type Relation } from './relation.js';
export { NO_LIMIT, type RowLimit, Table } from './table.js';
export { prefetchFacts, prefetchTuples } from './prefetch.js';
export { mayHold } from './bloom-filter.js';
