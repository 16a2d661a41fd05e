// A stable external merge sort of rows by time. A run is a sorted sequence of rows, stored as a list of blocks. Memory
// holds one run while the file is read, and one block of each run during the merge. A file that fits in one run is
// never written to disk.
import type { FileHandle } from 'node:fs/promises';
import { deserialize, serialize } from 'node:v8';
import { Keyword, keyword, Uuid, uuid } from '../../protocol/index.js';
import { scratchFile } from '../formats/input-file.js';
import { Part, type TimedRow } from '../rows.js';

/** A row's weight estimates its memory: its number of characters, plus this much for each cell. */
const CELL_WEIGHT = 32;
const RUN_WEIGHT = 2 ** 23;
const BLOCK_WEIGHT = 2 ** 15;

/** Calling a block loads its rows, from memory or from the temporary file. */
type Block = () => Promise<readonly TimedRow[]>;

interface Cursor {
  readonly blocks: Iterator<Block, undefined>;
  rows: readonly TimedRow[];
  index: number;
}

export class SortedRows {
  readonly #runWeight: number;
  readonly #runs: Block[][] = [];
  #file: FileHandle | undefined;
  #bytes = 0;
  /** The time of the last row of the last run. */
  #end = Infinity;
  #size = 0;
  #given = 0;

  constructor(runWeight = RUN_WEIGHT) {
    this.#runWeight = runWeight;
  }

  /** The fraction of the rows that the current pass has yielded, from 0 to 1. */
  get fraction(): number {
    return this.#given / Math.max(this.#size, 1);
  }

  async fill(groups: AsyncIterable<readonly TimedRow[]>): Promise<void> {
    let [run, weight] = [[] as TimedRow[], 0];
    for await (const rows of groups) {
      for (const row of rows) {
        run.push(row);
        if ((weight += weightOf(row)) < this.#runWeight) continue;
        await this.#add(run, (block) => this.#spill(block));
        [run, weight] = [[], 0];
      }
    }
    if (run.length > 0) await this.#add(run, (block) => Promise.resolve(() => Promise.resolve(block)));
  }

  /** Each call merges the runs from their start. */
  async *rows(): AsyncIterable<TimedRow[]> {
    const cursors: Cursor[] = this.#runs.map((run) => ({ blocks: run.values(), rows: [], index: 0 }));
    for (const cursor of cursors) await refill(cursor);
    let merged: TimedRow[] = [];
    this.#given = 0;
    while (cursors.length > 0) {
      const first = cursors.reduce((a, b) => (b.rows[b.index].time < a.rows[a.index].time ? b : a));
      merged.push(first.rows[first.index++]);
      if (first.index < first.rows.length) continue;
      if (!(await refill(first))) cursors.splice(cursors.indexOf(first), 1);
      this.#given += merged.length;
      yield merged;
      merged = [];
    }
  }

  async close(): Promise<void> {
    await this.#file?.close();
  }

  /** If the rows start no earlier than the last run ends, they extend that run. So a sorted file makes a single run. */
  async #add(rows: TimedRow[], keep: (block: TimedRow[]) => Promise<Block>): Promise<void> {
    rows.sort((a, b) => a.time - b.time);
    if (rows[0].time < this.#end) this.#runs.push([]);
    this.#end = rows.at(-1)!.time;
    this.#size += rows.length;
    for (let [start, end, weight] = [0, 0, 0]; end < rows.length;) {
      weight += weightOf(rows[end++]);
      if (weight < BLOCK_WEIGHT && end < rows.length) continue;
      this.#runs.at(-1)!.push(await keep(rows.slice(start, end)));
      [start, weight] = [end, 0];
    }
  }

  async #spill(rows: readonly TimedRow[]): Promise<Block> {
    const file = (this.#file ??= await scratchFile());
    const bytes = serialize(rows.map((row) => ({ ...row, values: row.values.map(pack) })));
    await file.appendFile(bytes);
    this.#bytes += bytes.length;
    return stored(file, this.#bytes - bytes.length, bytes.length);
  }
}

function stored(file: FileHandle, position: number, length: number): Block {
  return async () => {
    const { buffer } = await file.read(Buffer.alloc(length), 0, length, position);
    return (deserialize(buffer) as TimedRow[]).map((row) => ({ ...row, values: row.values.map(unpack) }));
  };
}

async function refill(cursor: Cursor): Promise<boolean> {
  cursor.rows = (await cursor.blocks.next().value?.()) ?? [];
  cursor.index = 0;
  return cursor.rows.length > 0;
}

function weightOf({ length, values }: TimedRow): number {
  return length + CELL_WEIGHT * values.length;
}

const CLASSES = { keyword, uuid, part: (path: string) => new Part(path) };
type Packed = [kind: keyof typeof CLASSES, text: string];

/** `v8.serialize` drops classes, so an instance is stored as `[kind, text]`. No real cell is an array. */
function pack(cell: unknown): unknown {
  if (cell instanceof Keyword) return ['keyword', cell.toString()] satisfies Packed;
  if (cell instanceof Uuid) return ['uuid', cell.toString()] satisfies Packed;
  return cell instanceof Part ? (['part', cell.path] satisfies Packed) : cell;
}

function unpack(cell: unknown): unknown {
  if (!Array.isArray(cell)) return cell;
  const [kind, text] = cell as Packed;
  return CLASSES[kind](text);
}
