// Threads that run the morsels of large joins, and the memory that they share with a database.
export { workerPoolOf } from './morsel-scheduler.js';
export { heap } from './heap.js';
export { heapGauge } from './heap-gauge.js';
export { startThread } from './start-thread.js';
