import { plural, type RefusedWrite, type WriterReport } from '../../protocol/index.js';
import { locate, type RowSpan } from './load.js';
import { showTime } from '../mapping/time-column.js';

const LISTED_LINES = 10;

/** Counts the rows that were sent through a writer, by outcome. */
export interface Tally {
  committed: number;
  /** Rows behind the frontier that an earlier import had sent. */
  repeated: number;
  waiting: number;
  refused: number;
  /** Counts the refused writes that the database's reports did not list. Their rows are counted as committed. */
  omitted: number;
}

interface Entry {
  readonly time: number;
  readonly sequence: number;
  readonly spans: readonly RowSpan[];
  readonly isRepeat: boolean;
}

/** Keeps each write's line numbers until the frontier passes it, because a refusal gives only a time and a sequence. */
export class PendingWrites {
  readonly tally: Tally = { committed: 0, repeated: 0, waiting: 0, refused: 0, omitted: 0 };
  readonly #notify: (message: string) => void;
  /** The writes that the frontier has not passed yet, sorted by time. */
  readonly #waiting: Entry[] = [];
  /** Refusals not yet matched to a write. An earlier import's refusal arrives before this import resends the write. */
  readonly #refusals = new Map<string, RefusedWrite>();

  constructor(notify: (message: string) => void) {
    this.#notify = notify;
  }

  accept(entry: Entry): void {
    this.#waiting.push(entry);
    this.tally.waiting += entry.spans.length;
  }

  applyReport({ frontier, refused, omitted }: WriterReport): void {
    for (const refusal of refused) this.#refusals.set(keyOf(refusal), refusal);
    this.tally.omitted += omitted;
    const next = this.#waiting.findIndex(({ time }) => time >= frontier);
    for (const entry of this.#waiting.splice(0, next < 0 ? Infinity : next)) {
      const refusal = this.#refusals.get(keyOf(entry));
      this.tally.waiting -= entry.spans.length;
      this.tally[refusal ? 'refused' : entry.isRepeat ? 'repeated' : 'committed'] += entry.spans.length;
      if (!refusal) continue;
      this.#refusals.delete(keyOf(entry));
      this.#notify(describeRefusal(refusal, entry.spans));
    }
  }

  /** Reports the refusals that match none of this import's rows. */
  end(): void {
    for (const { time, message } of this.#refusals.values())
      this.#notify(`an earlier write of this writer, at ${showTime(time)}, was refused: ${message}`);
  }
}

function keyOf({ time, sequence }: Pick<Entry, 'time' | 'sequence'>): string {
  return `${time} ${sequence}`;
}

function describeRefusal({ message }: RefusedWrite, spans: readonly RowSpan[]): string {
  const { line, cause } = locate(message, spans) ?? { cause: message };
  if (spans.length === 1) return `line ${spans[0].line}: the server refused the row: ${cause}`;
  const listed = spans.slice(0, LISTED_LINES).map((span) => span.line);
  const lines = `lines ${listed.join(', ')}${spans.length > LISTED_LINES ? ', ...' : ''}`;
  const culprit = line === undefined ? '' : `, because of line ${line}`;
  return `${lines}: the server refused these ${plural(spans.length, 'row')} of one time${culprit}: ${cause}`;
}
