// Manages the queries that are kept up to date for subscriptions and views: starts them, collects their changes at each
// commit, replans them, and closes them when they fail or lose their last user.
//
// Queries that differ only in constants and arguments have the same shape. The first result of a shape gets its own
// plan, since known constants give the best plan. Two or more results share one plan, and are called its members. A
// view's result never shares a plan, so that a checkpoint can store the plan.
//
// Sharing must not change what any reader sees. One member can make a shared plan fail, so after a failure each member
// is evaluated alone. The members that still fail are closed, and the others share a plan again.
import { type Dataflow, resultLimit, StalePlan } from '../../dataflow/index.js';
import { instanceOf } from '../../language/index.js';
import { exhausted, type Limits, toFactflowError } from '../../protocol/index.js';
import { byMember, Difference } from '../query/difference.js';
import { callsAny, fitsInputs, keyOf, queryOf, type QuerySpec } from '../query/query-spec.js';
import {
  isEvaluationFailure,
  type QueryContext,
  RunningQuery,
  type StartOptions,
  successorOf,
} from '../query/running-query.js';
import { type LivePlan, LiveResult, OwnPlan, type ResultChange } from './live-result.js';
import { ShapeGroup } from './shape-group.js';
import { type SharedDraft, SharedPlan } from './shared-plan.js';

/** A plan from a checkpoint or a fork, with the state of its nodes. */
export type SavedPlan = Pick<StartOptions, 'plan' | 'saved'>;

export class LiveResults {
  readonly #context: QueryContext;
  readonly #limits: Limits;
  readonly #byKey = new Map<string, LiveResult>();
  /** The keys of each shape. Most reads have no live result, and this saves them printing their values. */
  readonly #byShape = new Map<string, Set<string>>();
  readonly #groups = new Map<string, ShapeGroup>();
  readonly #plans = new Map<Dataflow, LivePlan>();
  /** Plans that must be replaced, which can only be done once the transaction in flight is committed. */
  readonly #stale = new Set<LivePlan>();
  /** A failed result is in `#failing` until it is closed, and then in `#failed` until `nextFailed` returns it. */
  readonly #failing = new Set<LiveResult>();
  readonly #failed: LiveResult[] = [];
  /** The shared plans whose evaluation was interrupted, until `nextDraft` returns them. */
  readonly #drafts: SharedDraft[] = [];

  constructor(context: QueryContext, limits: Limits) {
    this.#context = context;
    this.#limits = limits;
  }

  get dataflows(): Iterable<Dataflow> {
    return this.#plans.keys();
  }

  find(spec: QuerySpec): LiveResult | undefined {
    const mayBeLive = this.#byShape.has(instanceOf(spec.text).shape.key);
    return mayBeLive && fitsInputs(spec) ? this.#byKey.get(keyOf(spec).id) : undefined;
  }

  /** A result that has one of these dataflows to itself. */
  ownerOf(dataflows: Iterable<Dataflow>): LiveResult | undefined {
    for (const dataflow of dataflows) {
      const plan = this.#plans.get(dataflow);
      if (plan instanceof OwnPlan) return [...plan.results][0];
    }
    return undefined;
  }

  /** Returns a query's result for a new subscription, evaluating it if necessary. The caller must `release` it. */
  acquire(spec: QuerySpec, saved?: SavedPlan): LiveResult {
    queryOf(spec, this.#context.rules);
    const result = this.find(spec) ?? this.#open(new LiveResult(spec, keyOf(spec)), saved);
    result.users.subscription++;
    return result;
  }

  /** As `acquire`, for a view. A result that is in a shared plan moves to a plan of its own. */
  acquireForView(spec: QuerySpec, saved?: SavedPlan): LiveResult {
    const known = this.find(spec);
    const result = known ?? new LiveResult(spec, keyOf(spec));
    if (!known || known.plan instanceof SharedPlan) {
      const plan = new OwnPlan(result, this.#start(spec, saved));
      this.#leavePlan(result);
      this.#adopt(plan);
    }
    this.#leaveGroup(result);
    this.#register(result);
    result.users.view++;
    this.#closeFailing();
    return result;
  }

  release(result: LiveResult, user: keyof LiveResult['users']): void {
    result.users[user]--;
    if (result.users.subscription + result.users.view > 0) return;
    this.#close(result);
    this.#closeFailing();
  }

  /** Closes all shared plans at once, which is cheaper than removing their members one by one. */
  closeSharedPlans(): void {
    for (const { shared } of this.#groups.values()) if (shared) this.#drop(shared);
  }

  /**
   * Returns how the current transaction changes each result. The changes refer to rows by number, so the caller must
   * decode them before the engine commits the transaction.
   */
  changesIn(affected: Iterable<Dataflow>): ResultChange[] {
    const changes: ResultChange[] = [];
    for (const dataflow of affected) {
      const plan = this.#plans.get(dataflow);
      if (!plan) continue;
      const { failure } = dataflow;
      if (failure instanceof StalePlan || (failure && plan instanceof SharedPlan)) this.#stale.add(plan);
      else if (failure) for (const result of plan.results) this.#fail(result, failure);
      else
        for (const change of plan.split(Difference.of(plan.running), dataflow.raisedWarnings()))
          if (this.#isWithinLimit(change.result)) changes.push(change);
    }
    return changes;
  }

  /** Marks as stale every plan that calls one of `rules`, the rules that the current commit changes. */
  invalidate(rules: ReadonlySet<string>): void {
    for (const plan of this.#plans.values()) if (callsAny(plan.running.query, rules)) this.#stale.add(plan);
  }

  get needsReplan(): boolean {
    return this.#stale.size + this.#failing.size > 0;
  }

  /** Replaces the stale plans after a commit. The caller must decode each change before it takes the next. */
  *replan(): Generator<ResultChange> {
    for (const plan of this.#stale) yield* this.#replace(plan, true);
    this.#stale.clear();
    this.#closeFailing();
  }

  /** Takes the next shared plan that a fork should evaluate. The caller must then call `finishRegroup`. */
  nextDraft(): SharedDraft | undefined {
    return this.#drafts.shift();
  }

  isWanted(draft: SharedDraft): boolean {
    return (
      this.#groups.get(draft.results[0].key.shape)?.draft === draft && draft.rules === this.#context.rules
    );
  }

  /** Moves the results of a draft into its plan, apart from those that have left their group meanwhile. */
  adoptShared(draft: SharedDraft, { saved }: SavedPlan): void {
    const { members } = this.#groupOf(draft.results[0]);
    const shared = new SharedPlan(draft, this.#context, saved);
    const isSound = draft.results.every(
      (result) => members.get(result.member) === result || shared.remove(result),
    );
    if (isSound && shared.results.size > 0) this.#moveInto(shared);
    else shared.release();
  }

  /** Ends the wait for a draft, and returns the results that came meanwhile and could join the shared plan. */
  finishRegroup(draft: SharedDraft): LiveResult[] {
    const group = this.#groups.get(draft.results[0].key.shape);
    if (group?.draft !== draft) return [];
    group.draft = undefined;
    if (group.shared?.running.query === draft.query)
      return [...group.members.values()].filter(({ plan }) => plan !== group.shared);
    group.backOff(group.members.size);
    return [];
  }

  /** Moves a result from its own plan into its group's shared plan, if it fits there and proves small. */
  moveToSharedPlan(result: LiveResult): void {
    const [{ shared, members } = {}, { plan }] = [this.#groups.get(result.key.shape), result];
    if (members?.get(result.member) !== result || !(plan instanceof OwnPlan) || !shared?.covers(result))
      return;
    if (this.#join(shared, result)) this.#drop(plan);
    this.#closeFailing();
  }

  /** Takes the next result that has failed and been closed. The caller must end its subscriptions and views. */
  nextFailed(): LiveResult | undefined {
    return this.#failed.shift();
  }

  #start(spec: QuerySpec, saved?: SavedPlan): RunningQuery {
    const options = { live: true, factorised: spec.factorised, ...saved };
    return new RunningQuery(queryOf(spec, this.#context.rules), this.#context, options);
  }

  #open(result: LiveResult, saved: SavedPlan | undefined): LiveResult {
    const group = result.spec.factorised ? undefined : this.#groupOf(result);
    this.#register(result);
    try {
      const triesSharing = (group?.add(result) ?? false) && !saved;
      if (!triesSharing || !this.#share(group!, result)) {
        // Sharing may have failed only because the caller has been interrupted.
        this.#context.arrangements.meter.poll();
        this.#adopt(new OwnPlan(result, this.#start(result.spec, saved)));
        if (triesSharing && !group!.shared?.covers(result)) group!.backOff(group!.members.size);
      }
      this.#checkSize(result);
      return result;
    } catch (error) {
      this.#close(result);
      throw error;
    } finally {
      this.#closeFailing();
    }
  }

  /** Adds a result to its group's shared plan. Replans if that plan has a constant where the result's value differs. */
  #share(group: ShapeGroup, result: LiveResult): boolean {
    const { shared, members } = group;
    return shared?.covers(result) ? this.#join(shared, result) : this.#regroup([...members.values()]);
  }

  #join(shared: SharedPlan, result: LiveResult): boolean {
    if (!shared.passesTrial(result, this.#limits)) return false;
    if (shared.add(result)) result.plan = shared;
    else this.#replaceQuietly(shared);
    return result.plan === shared;
  }

  /** Moves some results into one new shared plan, if they can be evaluated together. */
  #regroup(results: readonly LiveResult[]): boolean {
    const shared = this.#startShared(results);
    if (shared) this.#moveInto(shared);
    return shared !== undefined;
  }

  /** If a newcomer is interrupted here, the plan is left for a fork to evaluate, whatever becomes of the newcomer. */
  #startShared(results: readonly LiveResult[]): SharedPlan | undefined {
    let draft: SharedDraft | undefined;
    try {
      draft = SharedPlan.draft(results, this.#context);
      return draft && new SharedPlan(draft, this.#context);
    } catch (error) {
      if (!isEvaluationFailure(error)) throw error;
      if (draft && this.#context.arrangements.meter.isInterrupted)
        this.#drafts.push((this.#groupOf(results[0]).draft = draft));
      return undefined;
    }
  }

  #moveInto(shared: SharedPlan): void {
    for (const { plan } of shared.results) if (plan) this.#drop(plan);
    this.#adopt(shared);
  }

  #replaceQuietly(plan: LivePlan): void {
    this.#replace(plan, false).next();
  }

  /** Replans the results of `plan`. If `withChanges` is set, yields the difference between their old and new rows. */
  *#replace(plan: LivePlan, withChanges: boolean): Generator<ResultChange> {
    const [before, results] = [plan.running, [...plan.results]];
    const shared = this.#attempt(results, () => this.#startShared(results));
    if (shared) {
      this.#adopt(shared);
      const { running } = shared;
      const changes = withChanges
        ? shared.split(Difference.between(before, running), running.warnings())
        : [];
      yield* changes.filter(({ result }) => this.#isWithinLimit(result));
      return this.#drop(plan);
    }
    const rowsBefore = withChanges && plan instanceof SharedPlan && byMember(before, before.output.scan());
    for (const result of results.filter(({ failure }) => !failure)) {
      const change = this.#attempt([result], () => {
        const after = successorOf(before, () => this.#start(result.spec));
        this.#adopt(new OwnPlan(result, after));
        if (!withChanges || result.users.subscription === 0) return undefined;
        const rows = rowsBefore ? new Int32Array(rowsBefore.get(result.member) ?? []) : undefined;
        return { result, difference: Difference.between(before, after, rows), warnings: after.warnings() };
      });
      if (change) yield change;
    }
    this.#drop(plan);
    const sound = results.filter(({ failure }) => !failure);
    if (sound.length > 1 && !this.#attempt(sound, () => this.#regroup(sound)))
      this.#groupOf(sound[0]).backOff(sound.length);
  }

  /** Runs `action`, ignoring the caller's cancellation. If it throws, all of `results` fail with that error. */
  #attempt<T>(results: readonly LiveResult[], action: () => T): T | undefined {
    try {
      return this.#context.arrangements.meter.polling(undefined, action);
    } catch (error) {
      for (const result of results) this.#fail(result, error);
      return undefined;
    }
  }

  /** The engine checks `resultRows` only for a plan's whole output, so the members of a shared plan are checked here. */
  #checkSize(result: LiveResult): void {
    const { plan } = result;
    if (!(plan instanceof SharedPlan)) return;
    const { rows, message } = resultLimit(this.#limits, plan.running.output.arity - 1);
    if (plan.exceeds(result, rows)) throw exhausted(message);
  }

  #isWithinLimit(result: LiveResult): boolean {
    if (result.plan instanceof SharedPlan) this.#attempt([result], () => this.#checkSize(result));
    return !result.failure;
  }

  #fail(result: LiveResult, error: unknown): void {
    result.failure ??= toFactflowError(error);
    this.#failing.add(result);
  }

  /** Closing a result may make other members of its shared plan fail. The loop then closes those too. */
  #closeFailing(): void {
    for (const result of this.#failing) {
      this.#failing.delete(result);
      this.#close(result);
      this.#failed.push(result);
    }
  }

  #register(result: LiveResult): void {
    const { id, shape } = result.key;
    this.#byKey.set(id, result);
    this.#byShape.set(shape, (this.#byShape.get(shape) ?? new Set<string>()).add(id));
  }

  #close(result: LiveResult): void {
    if (this.#byKey.get(result.key.id) !== result) return;
    this.#byKey.delete(result.key.id);
    const alike = this.#byShape.get(result.key.shape)!;
    if (alike.delete(result.key.id) && alike.size === 0) this.#byShape.delete(result.key.shape);
    this.#leavePlan(result);
    this.#leaveGroup(result);
  }

  #leavePlan(result: LiveResult): void {
    const plan = result.plan as LivePlan | undefined;
    if (!plan || !this.#plans.has(plan.running.dataflow)) return;
    if (!(plan instanceof SharedPlan) || plan.results.size === 1) return this.#drop(plan);
    if (!plan.remove(result)) this.#replaceQuietly(plan);
  }

  #leaveGroup(result: LiveResult): void {
    const { members } = this.#groups.get(result.key.shape) ?? {};
    if (members?.get(result.member) === result) members.delete(result.member);
    if (members?.size === 0) this.#groups.delete(result.key.shape);
  }

  #groupOf({ key: { shape } }: LiveResult): ShapeGroup {
    if (!this.#groups.has(shape)) this.#groups.set(shape, new ShapeGroup());
    return this.#groups.get(shape)!;
  }

  #adopt(plan: LivePlan): void {
    this.#plans.set(plan.running.dataflow, plan);
    for (const result of plan.results) result.plan = plan;
    const [first] = plan.results;
    if (plan instanceof SharedPlan) this.#groupOf(first).shared = plan;
  }

  #drop(plan: LivePlan): void {
    if (!this.#plans.delete(plan.running.dataflow)) return;
    const [first] = plan.results;
    const group = this.#groups.get(first.key.shape);
    if (group?.shared === plan) group.shared = undefined;
    plan.release();
  }
}
