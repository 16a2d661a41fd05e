import { type HashIndex, NO_GROUP, type ResourceScope } from '../../arrangements/index.js';
import {
  checkSharedQuery,
  type ParameterRows,
  Parameters,
  parseQuery,
  shapeOf,
} from '../../language/index.js';
import { specialisedNodes } from '../../planner/index.js';
import type { Row } from '../../protocol/index.js';
import type { Difference } from '../query/difference.js';
import { queryOf } from '../query/query-spec.js';
import { isEvaluationFailure, type QueryContext, RunningQuery } from '../query/running-query.js';
import type { LivePlan, LiveResult, ResultChange } from './live-result.js';

/** For each hole of a shape, the EDN of the value that all results have there, or undefined if they differ. */
type FixedHoles = readonly (string | undefined)[];

let sharedPlans = 0;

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

  private constructor(
    results: readonly LiveResult[],
    { running, fixed, parameters }: { running: RunningQuery; fixed: FixedHoles; parameters: Parameters },
    context: QueryContext,
  ) {
    [this.running, this.#fixed, this.#parameters, this.#context] = [running, fixed, parameters, context];
    this.results = new Set(results);
    this.#members = new Map(results.map((result) => [result.member, result]));
    this.#scope = context.arrangements.openScope();
    this.#byMember = this.#scope.index(running.output, [0]);
  }

  /**
   * Evaluates some results together. They must have their member numbers. It gives undefined if they differ in a list, if
   * sharing would lose a faster operator, or if the evaluation is refused, as for passing a limit.
   */
  static start(results: readonly LiveResult[], context: QueryContext): SharedPlan | undefined {
    const [{ spec, key }] = results;
    const { rules, engine } = context;
    const syntax = parseQuery(spec.text);
    const fixed = key.texts.map((text, i) =>
      results.every((each) => each.key.texts[i] === text) ? text : undefined,
    );
    const holes = varying(shapeOf(syntax).holes, fixed);
    if (results.length < 2 || !holes.every((hole) => Parameters.canVary(hole))) return undefined;
    const parameters = new Parameters(syntax, holes);
    const each = results.map((result) => parameterRows(result, parameters, fixed));
    const rows = parameters.variables.map((_, relation) => each.flatMap((own) => own[relation]));
    try {
      const query = checkSharedQuery(syntax, spec.args, rules, {
        name: String(sharedPlans++),
        parameters,
        rows,
      });
      const plan = engine.plan(query);
      if (specialisedNodes(plan) < specialisedNodes(engine.plan(queryOf(spec, rules)))) return undefined;
      const running = new RunningQuery(query, context, { live: true, plan });
      return new SharedPlan(results, { running, fixed, parameters }, context);
    } catch (error) {
      if (isEvaluationFailure(error)) return undefined;
      throw error;
    }
  }

  /** Whether a result has the same value as the members in every hole that is not a parameter. */
  covers({ key }: LiveResult): boolean {
    return this.#fixed.every((text, i) => text === undefined || text === key.texts[i]);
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
    if (!this.running.dataflow.mayWarn) return this.running.warnings();
    const alone = new RunningQuery(queryOf(spec, this.#context.rules), this.#context, { live: false });
    return alone.consume(() => alone.warnings());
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
    this.#scope.release();
    this.running.dataflow.release();
  }

  #feed(result: LiveResult, sign: number): boolean {
    return this.#context.engine.feed(
      this.running.dataflow,
      parameterRows(result, this.#parameters, this.#fixed),
      sign,
    );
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
