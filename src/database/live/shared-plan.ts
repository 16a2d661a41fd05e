import { randomUUID } from 'node:crypto';
import { type HashIndex, NO_GROUP, type ResourceScope } from '../../arrangements/index.js';
import type { PreparedDataflow, SavedNodes } from '../../dataflow/index.js';
import {
  checkSharedQuery,
  type ParameterRows,
  Parameters,
  parseQuery,
  type Query,
  type RuleSet,
  shapeOf,
} from '../../language/index.js';
import { type Plan, specialisedNodes } from '../../planner/index.js';
import { exhausted, type Limits, type Row } from '../../protocol/index.js';
import type { Difference } from '../query/difference.js';
import { queryOf } from '../query/query-spec.js';
import { isEvaluationFailure, type QueryContext, RunningQuery } from '../query/running-query.js';
import type { LivePlan, LiveResult, ResultChange } from './live-result.js';

/** For each hole of a shape, the EDN of the value that all results have there, or undefined if they differ. */
type FixedHoles = readonly (string | undefined)[];

/** A newcomer that needs more work than this gets a plan of its own, since nothing may interrupt it in a shared one. */
const MAX_TRIAL_WORK = 2 ** 21;
/** The most memory that is kept from one trial for the next. */
const MAX_TRIAL_BYTES = 2 ** 22;

/** A shared plan that has yet to be evaluated. */
export interface SharedDraft {
  readonly results: readonly LiveResult[];
  readonly rules: RuleSet;
  readonly query: Query;
  readonly plan: Plan;
  readonly fixed: FixedHoles;
  readonly parameters: Parameters;
}

/**
 * One plan for many live results of the same shape, its members. The values in which they differ are rows of parameter
 * relations. So a member joins or leaves by a small transaction on those, and a commit costs only the members it changes.
 */
export class SharedPlan implements LivePlan {
  readonly running: RunningQuery;
  readonly results: Set<LiveResult>;
  readonly #context: QueryContext;
  readonly #members: Map<number, LiveResult>;
  readonly #fixed: FixedHoles;
  readonly #parameters: Parameters;
  readonly #scope: ResourceScope;
  readonly #byMember: HashIndex;
  /** The warnings that every member has been given. */
  readonly #announced = new Set<string>();
  #trial: PreparedDataflow | undefined;

  /** Evaluates a draft, or loads it. Throws if the evaluation is refused, as for passing a limit. */
  constructor(
    { results, query, plan, fixed, parameters }: SharedDraft,
    context: QueryContext,
    saved?: SavedNodes,
  ) {
    this.running = new RunningQuery(query, context, { live: true, plan, saved });
    [this.#fixed, this.#parameters, this.#context] = [fixed, parameters, context];
    this.results = new Set(results);
    this.#members = new Map(results.map((result) => [result.member, result]));
    this.#scope = context.arrangements.openScope();
    this.#byMember = context.arrangements.meter.polling(undefined, () =>
      this.#scope.index(this.running.output, [0]),
    );
  }

  /**
   * Plans some results together. They must have their member numbers. It gives undefined if they differ in a list, or if
   * sharing would lose a faster operator.
   */
  static draft(results: readonly LiveResult[], { rules, engine }: QueryContext): SharedDraft | undefined {
    const [{ spec, key }] = results;
    const syntax = parseQuery(spec.text);
    const fixed = key.texts.map((text, i) =>
      results.every((each) => each.key.texts[i] === text) ? text : undefined,
    );
    const holes = varying(shapeOf(syntax).holes, fixed);
    if (results.length < 2 || !holes.every((hole) => Parameters.canVary(hole))) return undefined;
    const parameters = new Parameters(syntax, holes);
    const each = results.map((result) => parameterRows(result, parameters, fixed));
    const rows = parameters.variables.map((_, relation) => each.flatMap((own) => own[relation]));
    const query = checkSharedQuery(syntax, spec.args, rules, { name: randomUUID(), parameters, rows });
    const plan = engine.plan(query);
    if (specialisedNodes(plan) < specialisedNodes(engine.plan(queryOf(spec, rules)))) return undefined;
    return { results, rules, query, plan, fixed, parameters };
  }

  /** Whether a result has the same value as the members in every hole that is not a parameter. */
  covers({ key }: LiveResult): boolean {
    return this.#fixed.every((text, i) => text === undefined || text === key.texts[i]);
  }

  /**
   * Evaluates a newcomer apart from the members, and returns whether it proved small and within the limits. A step of
   * the shared dataflow cannot be undone, so this is where the newcomer can be cancelled or fail without harm to them.
   */
  passesTrial(result: LiveResult, limits: Limits): boolean {
    const { engine, arrangements } = this.#context;
    const trial = (this.#trial ??= engine.prepareTrial(this.running.plan));
    const rows = parameterRows(result, this.#parameters, this.#fixed);
    const budget = Math.min(MAX_TRIAL_WORK, limits.evaluationWork);
    try {
      arrangements.memory.allow(limits);
      arrangements.meter.within(
        budget,
        () => exhausted('the trial is over'),
        () => trial.evaluate(rows),
      );
      trial.reset();
      if (trial.bytes > MAX_TRIAL_BYTES) this.#endTrials();
      return true;
    } catch (error) {
      this.#endTrials();
      if (isEvaluationFailure(error)) return false;
      throw error;
    } finally {
      arrangements.memory.allow(undefined);
    }
  }

  /** Adds and evaluates one more member. Returns false if that has stopped the whole dataflow. */
  add(result: LiveResult): boolean {
    if (!this.#feed(result, 1)) return false;
    this.results.add(result);
    this.#members.set(result.member, result);
    this.#announced.clear();
    return true;
  }

  /** Removes a member. Returns false if that has stopped the whole dataflow. */
  remove(result: LiveResult): boolean {
    this.results.delete(result);
    this.#members.delete(result.member);
    return this.#feed(result, -1);
  }

  /** Whether a member has more than `limit` rows. The index also holds rows that are leaving, which do not count. */
  exceeds({ member }: LiveResult, limit: number): boolean {
    const group = this.#byMember.find1(member);
    if (group === NO_GROUP || this.#byMember.length(group) <= limit) return false;
    return this.#byMember.rows(member).filter((row) => this.running.output.isPresent(row)).length > limit;
  }

  rows({ member }: LiveResult): Row[] {
    return this.running.rows(this.#byMember.rows(member));
  }

  /** The dataflow cannot say which member's rows caused a warning. So if it has any, the member is evaluated alone. */
  warnings({ spec }: LiveResult): string[] {
    if (!this.running.dataflow.mayWarn) return this.running.warnings(spec);
    const alone = new RunningQuery(queryOf(spec, this.#context.rules), this.#context, { live: false });
    return alone.consume(() => alone.warnings(spec));
  }

  split(difference: Difference, warnings: readonly string[]): ResultChange[] {
    const parts = difference.byMember();
    const hasNewWarning = warnings.some((warning) => !this.#announced.has(warning));
    for (const warning of warnings) this.#announced.add(warning);
    return Array.from((hasNewWarning ? this.#members : parts).keys(), (member) => ({
      result: this.#members.get(member)!,
      difference: parts.get(member),
      warnings,
    }));
  }

  release(): void {
    this.#endTrials();
    this.#scope.release();
    this.running.dataflow.release();
  }

  #endTrials(): void {
    this.#trial?.release();
    this.#trial = undefined;
  }

  /** No caller can interrupt this, since that would stop the dataflow for all its members. */
  #feed(result: LiveResult, sign: number): boolean {
    const [{ engine, arrangements }, rows] = [
      this.#context,
      parameterRows(result, this.#parameters, this.#fixed),
    ];
    return arrangements.meter.polling(undefined, () => engine.feed(this.running.dataflow, rows, sign));
  }
}

function varying<T>(holes: readonly T[], fixed: FixedHoles): T[] {
  return holes.filter((_, i) => fixed[i] === undefined);
}

function parameterRows(
  { member, key }: LiveResult,
  parameters: Parameters,
  fixed: FixedHoles,
): ParameterRows {
  return parameters.rowsOf(member, varying(key.values, fixed));
}
