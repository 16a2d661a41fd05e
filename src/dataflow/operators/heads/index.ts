// The ways in which derivations become rows: as a set, a recursive set, aggregates, or a recursive extremum.
import { isExtremum } from '../../../language/index.js';
import type { Member } from '../../../planner/index.js';
import type { Context } from '../../operator.js';
import { ExtremumHead } from './extremum-head.js';
import type { Head } from './head.js';
import { ReduceHead } from './reduce-head.js';
import { CountingHead, SupportedHead } from './set-head.js';

export { exactOf } from './accumulators.js';
export type { Head } from './head.js';
export { GrowingHead } from './set-head.js';
export { Readout, skipWarning } from './readout.js';

export function headFor({ arity, aggregates }: Member, recursive: boolean, context: Context): Head {
  if (!aggregates) return recursive ? new SupportedHead(context, arity) : new CountingHead(context, arity);
  return recursive && isExtremum(aggregates)
    ? new ExtremumHead(context, aggregates)
    : new ReduceHead(context, aggregates);
}
