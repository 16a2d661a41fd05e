import type { Query } from '../../language/index.js';
import { attributesRead, type Plan } from '../../planner/index.js';
import { Action, ACTION_MASK, type Batch, STEP_WIDTH } from '../../protocol/index.js';

/** The attributes that a query or a transaction may read or write. */
export type Footprint = ReadonlySet<string> | typeof EVERY_ATTRIBUTE;

export const EVERY_ATTRIBUTE = 'every attribute';

export function isIn(footprint: Footprint, attribute: string): boolean {
  return footprint === EVERY_ATTRIBUTE || footprint.has(attribute);
}

export function unionOf(footprints: readonly Footprint[]): Footprint {
  if (footprints.includes(EVERY_ATTRIBUTE)) return EVERY_ATTRIBUTE;
  return new Set(footprints.flatMap((names) => [...names]));
}

export function footprintOfPlan(plan: Pick<Plan, 'attributes' | 'readsEveryAttribute'>): Footprint {
  return plan.readsEveryAttribute ? EVERY_ATTRIBUTE : new Set(plan.attributes);
}

export function footprintOfQuery({ program, pulls }: Query): Footprint {
  return footprintOfPlan(attributesRead(program.predicates(), pulls));
}

export function footprintOfBatch({ steps, attributes }: Batch): Footprint {
  for (let at = 0; at < steps.length; at += STEP_WIDTH)
    if ((steps[at] & ACTION_MASK) === Action.retractEntity) return EVERY_ATTRIBUTE;
  return new Set(attributes);
}
