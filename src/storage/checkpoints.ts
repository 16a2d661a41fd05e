// The checkpoints of one database. A checkpoint is a manifest (plain data) and the blocks that it refers to.
//
// Invariants:
// - A block is never changed, and its id is never given to another while any manifest may name it.
// - A manifest is written after all its blocks are synced, and holds the size and the checksum of each. So a checkpoint
//   that was interrupted is never seen, and damage to a checkpoint is always detected.
// - The write that adds a manifest deletes all older manifests but the previous one, and the blocks that neither needs.
import { crc32 } from 'node:zlib';
import { Block } from '../codec/block.js';
import { verified, withChecksum } from '../codec/checksum.js';
import { blocksIn, decodeData, encodeData, type Place } from '../codec/data.js';
import { damaged, digitsOf, type Entry, numberIn, type Store, type Write } from './store.js';

export interface Checkpoint {
  /** The id of the log that the checkpoint was taken from. The field's name is part of the stored format. */
  readonly history: string;
  /** The log position of the last record that the checkpoint includes. */
  readonly position: number;
  /** The log's `memo`: the state that it needs to resume reading at `position`. */
  readonly memo?: unknown;
  readonly content: unknown;
}

interface Generation {
  readonly number: number;
  readonly position: number;
  readonly blocks: ReadonlySet<Block>;
}

export const MANIFESTS = 'manifest/';
const BLOCKS = 'block/';
/** A block larger than this is stored in several parts. */
const PART_BYTES = 2 ** 22;
/** Blocks are stored in writes of about this size, so that the event loop can run between them. */
const WRITE_BYTES = 2 ** 20;
/** Added to the size of the live blocks, so that a small store is not compacted for a little deleted data. */
const COMPACTION_FLOOR = 2 ** 18;

export class Checkpoints {
  /** How many bytes have been written since the store was opened. */
  written = 0;
  readonly #store: Store;
  readonly #places = new WeakMap<Block, Place>();
  /** Every key that may be in the store. Listing block keys reads every block, so it is put off to the first write. */
  readonly #keys = new Set<string>();
  /** The blocks of checkpoints that are being exported. */
  readonly #held = new Set<ReadonlySet<Block>>();
  #listed = false;
  #latest: Generation | undefined;
  #nextId = 1;
  #writtenAtCompaction = 0;

  private constructor(store: Store) {
    this.#store = store;
  }

  static async open(store: Store): Promise<Checkpoints> {
    const checkpoints = new Checkpoints(store);
    for await (const key of store.keys(MANIFESTS)) checkpoints.#keys.add(key);
    return checkpoints;
  }

  get name(): string {
    return this.#store.name;
  }

  /** The numbers of the manifests, newest first. */
  get generations(): number[] {
    const numbers = [...this.#keys].flatMap((key) =>
      key.startsWith(MANIFESTS) ? numberIn(key, MANIFESTS) : [],
    );
    return numbers.filter((number) => number > 0).sort((a, b) => b - a);
  }

  /** Reads a manifest. Its blocks are verified as they are read. */
  async read(generation: number): Promise<Checkpoint> {
    const stored = await this.#store.get(MANIFESTS + digitsOf(generation));
    const bytes = stored && verified(stored);
    if (!bytes) throw damaged(this.#store, `the manifest of checkpoint ${generation} fails its checksum`);
    return decodeData(bytes, (place) => {
      const block = Block.stored(() => this.#fetch(place));
      this.#places.set(block, place);
      this.#nextId = Math.max(this.#nextId, place.id + 1);
      return block;
    }) as Checkpoint;
  }

  /** Records which checkpoint the database was loaded from, so that the next `write` keeps it as the fallback. */
  adopt(number: number, { position, content }: Checkpoint): void {
    this.#latest = { number, position, blocks: blocksIn(content) };
  }

  /** Writes a checkpoint, and returns the previous one's position, or 0 if there is none. Calls must not overlap. */
  async write(checkpoint: Checkpoint): Promise<number> {
    const blocks = blocksIn(checkpoint.content);
    if (!this.#listed) await this.#listBlocks();
    await this.#writeBlocks([...blocks].filter((block) => !this.#places.has(block)));
    const previous = this.#latest;
    const latest = { number: (this.generations[0] ?? 0) + 1, position: checkpoint.position, blocks };
    const needed = new Set<string>(previous && [MANIFESTS + digitsOf(previous.number)]);
    for (const each of [blocks, previous?.blocks ?? [], ...this.#held]) {
      for (const block of each) {
        const place = this.#places.get(block);
        if (place) for (const key of keysOf(place)) needed.add(key);
      }
    }
    const obsolete = [...this.#keys].filter((key) => !needed.has(key));
    const manifest = manifestOf(latest.number, checkpoint, (block) => this.#places.get(block)!);
    await this.#put([manifest], obsolete);
    this.#latest = latest;
    return previous?.position ?? 0;
  }

  /** Makes LevelDB free deleted blocks. To amortise the cost, it runs only once twice the live size was written. */
  async compact(): Promise<void> {
    let live = COMPACTION_FLOOR;
    for (const block of this.#latest?.blocks ?? []) live += this.#places.get(block)!.size;
    if (this.written - this.#writtenAtCompaction < 2 * live) return;
    this.#writtenAtCompaction = this.written;
    await this.#store.compact(BLOCKS, `${MANIFESTS}\uffff`);
  }

  /** Keeps the blocks of a checkpoint in the store, until the returned function is called. */
  hold({ content }: Checkpoint): () => void {
    const blocks = blocksIn(content);
    this.#held.add(blocks);
    return () => this.#held.delete(blocks);
  }

  async #listBlocks(): Promise<void> {
    for await (const key of this.#store.keys(BLOCKS)) {
      this.#keys.add(key);
      this.#nextId = Math.max(this.#nextId, (numberIn(key, BLOCKS) || 0) + 1);
    }
    this.#listed = true;
  }

  async #writeBlocks(blocks: readonly Block[]): Promise<void> {
    for (let next = 0; next < blocks.length;) {
      const placed = new Map<Block, Place>();
      const entries: Entry[] = [];
      for (let size = 0; next < blocks.length && size < WRITE_BYTES; next++) {
        const { place, parts } = split(this.#nextId++, await blocks[next].bytes());
        placed.set(blocks[next], place);
        entries.push(...parts);
        size += place.size;
      }
      await this.#put(entries, []);
      for (const [block, place] of placed) {
        this.#places.set(block, place);
        block.evict(() => this.#fetch(place));
      }
    }
  }

  async #put(entries: readonly Entry[], deleted: readonly string[]): Promise<void> {
    for (const [key] of entries) this.#keys.add(key);
    await this.#store.write([...entries, ...deleted.map((key): Write => [key])]);
    for (const key of deleted) this.#keys.delete(key);
    for (const [, value] of entries) this.written += value.length;
  }

  async #fetch(place: Place): Promise<Uint8Array> {
    const parts = await Promise.all(keysOf(place).map((key) => this.#store.get(key)));
    if (parts.includes(undefined)) throw damaged(this.#store, `block ${place.id} is missing`);
    const bytes = parts.length === 1 ? parts[0]! : Buffer.concat(parts as Uint8Array[]);
    if (bytes.length === place.size && crc32(bytes) === place.checksum) return bytes;
    throw damaged(this.#store, `block ${place.id} fails its checksum`);
  }
}

/** The entries of a store that holds one checkpoint and nothing else. The manifest comes last. */
export async function* entriesOf(checkpoint: Checkpoint): AsyncIterable<Entry> {
  const places = new Map<Block, Place>();
  for (const block of blocksIn(checkpoint.content)) {
    const { place, parts } = split(places.size + 1, await block.bytes());
    places.set(block, place);
    yield* parts;
  }
  yield manifestOf(1, checkpoint, (block) => places.get(block)!);
}

function manifestOf(generation: number, checkpoint: Checkpoint, placeOf: (block: Block) => Place): Entry {
  return [MANIFESTS + digitsOf(generation), withChecksum(encodeData(checkpoint, placeOf))];
}

function split(id: number, bytes: Uint8Array): { place: Place; parts: Entry[] } {
  const place = { id, size: bytes.length, checksum: crc32(bytes) };
  return {
    place,
    parts: keysOf(place).map((key, i) => [key, bytes.subarray(i * PART_BYTES, (i + 1) * PART_BYTES)]),
  };
}

function keysOf({ id, size }: Place): string[] {
  return Array.from(
    { length: Math.ceil(size / PART_BYTES) },
    (_, part) => `${BLOCKS}${digitsOf(id)}/${part}`,
  );
}
