// How much memory this process may really use, which in a container is less than the machine has.
import { readFileSync } from 'node:fs';
import { totalmem } from 'node:os';
import { getHeapStatistics } from 'node:v8';
import { resourceLimits } from 'node:worker_threads';

const MIB = 2 ** 20;
const HEAP_FLAG = /--max[-_]old[-_]space[-_]size[= ](\d+)/g;

/** The most virtual memory that the process may map (`ulimit -v`, or systemd's `LimitAS`). Only Linux enforces it. */
export const ADDRESS_LIMIT = numberInProc('limits', /^Max address space\s+(\d+)/m) ?? Infinity;

/** The least of the machine's memory, the container's limit and half of the address space. */
export function memoryBytes(): number {
  return Math.min(totalmem(), process.constrainedMemory() || Infinity, ADDRESS_LIMIT / 2);
}

/**
 * How many bytes one thread can keep on the JavaScript heap. V8's `heap_size_limit` is too high, since it includes the
 * young generation, which holds only short-lived objects and can take 192 MiB.
 */
export function heapBytes(): number {
  const total = getHeapStatistics().heap_size_limit;
  const flags = `${process.env.NODE_OPTIONS} ${process.execArgv.join(' ')}`;
  const megabytes =
    Number([...flags.matchAll(HEAP_FLAG)].at(-1)?.[1]) || resourceLimits.maxOldGenerationSizeMb;
  return Math.min(megabytes ? megabytes * MIB : 0.9 * total, total, memoryBytes() / 2);
}

export function freeAddressBytes(): number {
  if (ADDRESS_LIMIT === Infinity) return Infinity;
  return ADDRESS_LIMIT - 1024 * (numberInProc('status', /^VmSize:\s+(\d+)/m) ?? 0);
}

/** The number that `pattern` captures in a file of `/proc/self`, or undefined if there is no such file or match. */
function numberInProc(file: string, pattern: RegExp): number | undefined {
  try {
    return Number(pattern.exec(readFileSync(`/proc/self/${file}`, 'utf8'))?.[1]) || undefined;
  } catch {
    return undefined;
  }
}
