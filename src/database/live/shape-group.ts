import type { LiveResult } from './live-result.js';
import type { SharedDraft, SharedPlan } from './shared-plan.js';

const MAX_MEMBER = 2 ** 30;
/** After sharing fails, it is tried again this many times for each doubling of the group. */
const RETRIES_PER_DOUBLING = 8;

/** The live results of one query shape. The group numbers them, and decides when they should try to share a plan. */
export class ShapeGroup {
  /** The results, by member number. */
  readonly members = new Map<number, LiveResult>();
  shared: SharedPlan | undefined;
  /** Set while a fork evaluates the plan that will replace `shared`. Meanwhile newcomers get plans of their own. */
  draft: SharedDraft | undefined;
  #nextMember = 0;
  /** How many more results must join before sharing is tried again. */
  #backoff = 0;

  /** Adds a result, and returns whether the caller should try to put it in a shared plan. */
  add(result: LiveResult): boolean {
    do result.member = this.#nextMember++ % MAX_MEMBER;
    while (this.members.has(result.member));
    this.members.set(result.member, result);
    if (this.draft) return false;
    if (this.#backoff === 0) return this.members.size > 1;
    this.#backoff--;
    return false;
  }

  /** Postpones the next attempt to share. `results` is how many results could be evaluated alone but not together. */
  backOff(results: number): void {
    this.#backoff = Math.ceil(results / RETRIES_PER_DOUBLING);
  }
}
