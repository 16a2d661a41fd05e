import { setImmediate as nextTurn } from 'node:timers/promises';
import type { TaskQueue } from './task-queue.js';

/** Calls wait for at most about this long behind background work. */
const SLICE_MS = 5;

/** Takes the steps of some background work between commits, a few milliseconds' worth at a time, until it is done. */
export async function runInSlices(queue: TaskQueue, steps: Iterator<unknown>): Promise<void> {
  const slice = (): boolean => {
    const end = performance.now() + SLICE_MS;
    while (!steps.next().done) if (performance.now() > end) return true;
    return false;
  };
  while (await queue.ahead(slice)) await nextTurn();
}
