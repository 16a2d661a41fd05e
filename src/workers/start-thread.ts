import { Worker, type WorkerOptions } from 'node:worker_threads';
import { exhausted, messageOf } from '../protocol/index.js';
import { freeAddressBytes } from './machine.js';

const MIB = 2 ** 20;
/** The address space that a thread reserves for compiled code. V8's default is up to 512 MiB. */
const CODE_RANGE_MIB = 64;
/** What a thread maps as it starts: its code range, its stack, an arena of the allocator and its first heap. */
const THREAD_ADDRESS_BYTES = 256 * MIB;
/** Address space that is kept free for the running threads to grow into. */
const SPARE_ADDRESS_BYTES = 512 * MIB;

/** The number of threads that are starting, and may not have mapped their memory yet. */
let starting = 0;

/**
 * Starts a worker thread, or throws `RESOURCE_EXHAUSTED`. V8 aborts the whole process if a new thread cannot reserve
 * its address space, so that is checked first.
 */
export function startThread(script: URL, options: WorkerOptions): Worker {
  if (freeAddressBytes() < (starting + 1) * THREAD_ADDRESS_BYTES + SPARE_ADDRESS_BYTES)
    throw exhausted(
      'no thread can be started, since the process is near its limit of virtual memory: raise that (ulimit -v, LimitAS), or lower --threads',
    );
  let worker: Worker;
  try {
    worker = new Worker(script, { ...options, resourceLimits: { codeRangeSizeMb: CODE_RANGE_MIB } });
  } catch (error) {
    throw exhausted(
      `no thread can be started (${messageOf(error)}): raise the limit on threads (ulimit -u, TasksMax), or lower --threads`,
    );
  }
  starting++;
  const started = (): void => {
    worker.off('online', started).off('exit', started);
    starting--;
  };
  return worker.on('online', started).on('exit', started);
}
