// Values as the engine holds them: their order, their cells, and the memory that they live in.
export { Dictionary } from './dictionary.js';
export { hashNext, hashOne } from './hash.js';
export { Memory } from './memory.js';
export { compare, compareText, Kind, kindOf } from './order.js';
export { ENTRY, HASH, Slots } from './slots.js';
