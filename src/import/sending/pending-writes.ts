import { plural, type RefusedWrite, type WriterReport } from '../../protocol/index.js';
import { locate, type Place } from './load.js';
import { showTime } from '../mapping/time-column.js';

const LISTED_LINES = 10;

/** What has become of the rows that a writer was given. */
export interface Tally {
  committed: number;
  /** Rows behind the frontier that an earlier import had sent. */
  repeated: number;
  waiting: number;
  refused: number;
  /** Refused writes that the database did not list. Their rows count as committed. */
  omitted: number;
}

interface Entry {
  readonly time: number;
  readonly sequence: number;
  readonly places: readonly Place[];
  readonly isRepeat: boolean;
}

/** Keeps the lines of each write until its turn has come, since a refusal names only a time and a sequence. */
export class PendingWrites {
  readonly tally: Tally = { committed: 0, repeated: 0, waiting: 0, refused: 0, omitted: 0 };
  readonly #tell: (message: string) => void;
  /** In the order of time. */
  readonly #waiting: Entry[] = [];
  /** One from an earlier import is reported before its write has been sent again. */
  readonly #refusals = new Map<string, RefusedWrite>();

  constructor(tell: (message: string) => void) {
    this.#tell = tell;
  }

  accept(entry: Entry): void {
    this.#waiting.push(entry);
    this.tally.waiting += entry.places.length;
  }

  settle({ frontier, refused, omitted }: WriterReport): void {
    for (const refusal of refused) this.#refusals.set(keyOf(refusal), refusal);
    this.tally.omitted += omitted;
    const next = this.#waiting.findIndex(({ time }) => time >= frontier);
    for (const entry of this.#waiting.splice(0, next < 0 ? Infinity : next)) {
      const refusal = this.#refusals.get(keyOf(entry));
      this.tally.waiting -= entry.places.length;
      this.tally[refusal ? 'refused' : entry.isRepeat ? 'repeated' : 'committed'] += entry.places.length;
      if (!refusal) continue;
      this.#refusals.delete(keyOf(entry));
      this.#tell(describeRefusal(refusal, entry.places));
    }
  }

  /** Tells of the refusals that belong to none of the rows. */
  end(): void {
    for (const { time, message } of this.#refusals.values())
      this.#tell(`an earlier write of this writer, at ${showTime(time)}, was refused: ${message}`);
  }
}

function keyOf({ time, sequence }: Pick<Entry, 'time' | 'sequence'>): string {
  return `${time} ${sequence}`;
}

function describeRefusal({ message }: RefusedWrite, places: readonly Place[]): string {
  const { line, cause } = locate(message, places) ?? { cause: message };
  if (places.length === 1) return `line ${places[0].line}: the server refused the row: ${cause}`;
  const listed = places.slice(0, LISTED_LINES).map((place) => place.line);
  const lines = `lines ${listed.join(', ')}${places.length > LISTED_LINES ? ', ...' : ''}`;
  const culprit = line === undefined ? '' : `, because of line ${line}`;
  return `${lines}: the server refused these ${plural(places.length, 'row')} of one time${culprit}: ${cause}`;
}
