import { DECLINED } from '../dataflow/kernel/kernel.js';
import { type Datum, NO_CELL } from '../protocol/index.js';
import { DictionaryReader, type SharedDictionary, TextReader } from '../values/index.js';

/** A database's dictionary as a worker sees it. It declines what only the database's thread can do. */
export class WorkerDictionary extends DictionaryReader {
  readonly types: Uint8Array;
  readonly numbers: Float64Array;
  /** No sweep runs during a job. */
  readonly sweeps = 0;
  protected readonly text: TextReader;
  protected readonly slots: SharedDictionary['slots'];

  constructor({ types, numbers, slots, segments }: SharedDictionary) {
    super();
    [this.types, this.numbers, this.slots, this.text] = [types, numbers, slots, new TextReader(segments)];
  }

  encode(datum: Datum): number {
    const cell = this.lookup(datum);
    if (cell === NO_CELL) throw DECLINED;
    return cell;
  }

  protected objectAt(): Datum {
    throw DECLINED;
  }

  /** The database's thread may be adding this entry, and writes its type last. */
  protected override typeOf(id: number): number {
    return Atomics.load(this.types, id);
  }
}
