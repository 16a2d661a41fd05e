import { FactflowError, messageOf, type Row, toFactflowError } from '../../protocol/index.js';
import type { RunningQuery } from '../query/running-query.js';
import type { Difference, Rows } from '../query/difference.js';
import type { Flow } from './shared-plan.js';
import type { QueryKey, QuerySpec, Readable } from '../query/query-spec.js';
import type { Subscriber } from './subscriber.js';

/** One live result, with all who read it. */
export class Topic implements Readable {
  /** As its first reader asked it. */
  readonly spec: QuerySpec;
  readonly meaning: QueryKey;
  readonly readers = new Set<Subscriber>();
  /** What keeps it up to date. */
  flow!: Flow;
  /** Its number in a shared flow. */
  member = 0;

  constructor(spec: QuerySpec, meaning: QueryKey) {
    this.spec = spec;
    this.meaning = meaning;
  }

  all(): Row[] {
    return this.flow.rows(this);
  }

  warnings(): string[] {
    return this.flow.warnings(this);
  }

  /** Without a difference, there are only warnings to tell of. */
  tell(tx: number, difference: Difference | undefined, warnings: readonly string[]): void {
    const decode = (): Rows => difference?.decode() ?? { added: [], removed: [] };
    let shared: Rows | undefined;
    for (const reader of this.readers)
      reader.send(tx, reader.interest.sharesRows ? (shared ??= decode()) : decode(), warnings);
  }
}

/** Starts the answer that takes the place of one, after a change of rules or of plan. */
export function successorOf(before: RunningQuery, start: () => RunningQuery): RunningQuery {
  try {
    const after = start();
    if (JSON.stringify(after.plan.factors) === JSON.stringify(before.plan.factors)) return after;
    after.dataflow.release();
    throw new FactflowError(
      'FAILED_PRECONDITION',
      'a rule that the query uses was changed, and its factors with it',
    );
  } catch (error) {
    if (toFactflowError(error).code !== 'INVALID_ARGUMENT') throw error;
    const message = `a rule that the query uses was changed or dropped: ${messageOf(error)}`;
    throw new FactflowError('FAILED_PRECONDITION', message);
  }
}
