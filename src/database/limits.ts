// This module must not import the engine, since a server's gateway uses it.
import { DEFAULT_LIMITS, type Limits, toLimits } from '../protocol/index.js';
import { heapBytes, memoryBytes } from '../workers/machine.js';

/** Checks the limits that a user gave, and fills in the rest with defaults that fit this process's heap and container. */
export function toMachineLimits(given: unknown): Limits {
  const [heap, memory] = [heapBytes(), memoryBytes()];
  const fitting: Partial<Limits> = {
    databaseBytes: memory / 2,
    evaluationBytes: memory / 4,
    heapBytes: 0.6 * heap,
    queuedBytes: heap / 4,
    waitingBytes: heap / 4,
  };
  const defaults = Object.entries(fitting).map(
    ([name, bytes]) => [name, Math.min(Math.floor(bytes), DEFAULT_LIMITS[name as keyof Limits])] as const,
  );
  return toLimits(given, { ...DEFAULT_LIMITS, ...Object.fromEntries(defaults) });
}
