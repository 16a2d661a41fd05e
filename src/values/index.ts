// Values as the engine holds them: their order, their cells, and the memory that they live in.
export {
  type Archive,
  type Extent,
  DirtySet,
  type ObjectLoader,
  type ObjectSource,
  type Persistent,
  type Shape,
} from './archive.js';
export { BinaryHeap } from './binary-heap.js';
export { Dictionary, type DictionaryCopy, heapBytesOf } from './dictionary.js';
export { DictionaryReader, type SharedDictionary } from './dictionary-reader.js';
export { difference, doubleOf, VACANT } from './entries.js';
export { MAX_CACHED_LENGTH } from './string-cache.js';
export { TextReader } from './text-arena.js';
export { fold } from './hash.js';
export { HeapBudget, type HeapGauge, heapIsFull } from './heap-budget.js';
export { type Copier, Memory, type SharedHeap, withRoom } from './memory.js';
export { compare, compareText, Kind, kindOf } from './order.js';
export {
  ENTRY,
  homeOf,
  keepRead,
  NO_SLOT,
  PRINT,
  probe,
  seek,
  slotAfter,
  Slots,
  PREFETCH_COUNT,
} from './slots.js';
export { TimeQueue } from './time-queue.js';
export { type Contents, Handover, Transfer } from './transfer.js';
