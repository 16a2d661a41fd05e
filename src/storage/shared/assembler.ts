// Splits appends into messages, and reassembles them. `docs/cluster.md` gives the format.
//
// An append's parts may arrive in any order, among other servers' parts, and more than once. The append takes effect
// exactly once, at the message that completes it. That depends only on the sequence of messages, so all servers agree,
// however late a duplicate arrives.
import { FactflowError } from '../../protocol/index.js';
import { ByteReader, ByteWriter } from '../../codec/bytes.js';
import { verified, withChecksum } from '../../codec/checksum.js';

const FORMAT = 1;
const HEADER_BYTES = 64;
// These two limits decide which appends take effect, so they are part of the log's format.
const MAX_SENDERS = 1024;
const ABANDONED_MS = 60_000;

/** Identifies an append. A sender is one server's session with one database, and `counter` numbers its appends. */
export interface Label {
  readonly sender: string;
  readonly counter: number;
}

export interface Append extends Label {
  readonly records: readonly Uint8Array[];
}

interface Unfinished {
  /** The assembler's clock when the append's latest part arrived. */
  time: number;
  missing: number;
  readonly parts: (Uint8Array | undefined)[];
}

/** An assembler's state as plain data, for checkpoints. */
export interface Progress {
  readonly clock: number;
  readonly counters: readonly (readonly [string, number])[];
  readonly unfinished: readonly (readonly [string, Unfinished])[];
}

export function toMessages(
  { sender, counter, records }: Append,
  maxBytes: number,
  time: number,
): Uint8Array[] {
  const writer = new ByteWriter().uint32(records.length);
  for (const record of records) writer.bytes(record);
  const [body, size] = [writer.finish(), maxBytes - HEADER_BYTES];
  const count = Math.ceil(body.length / size);
  return Array.from({ length: count }, (_, part) => {
    const header = new ByteWriter().byte(FORMAT).text(sender).double(counter).double(time);
    const bytes = body.subarray(part * size, (part + 1) * size);
    return withChecksum(header.uint32(part).uint32(count).uint32(bytes.length).finish(), bytes);
  });
}

export class Assembler {
  /** The latest timestamp in any message so far. */
  #clock: number;
  /** For each sender, least recently seen first, the lowest counter whose append may still take effect. */
  readonly #counters: Map<string, number>;
  readonly #unfinished: Map<string, Unfinished>;

  constructor({ clock, counters, unfinished }: Progress = { clock: 0, counters: [], unfinished: [] }) {
    this.#clock = clock;
    this.#counters = new Map(counters);
    this.#unfinished = new Map(copies(unfinished));
  }

  get progress(): Progress {
    return { clock: this.#clock, counters: [...this.#counters], unfinished: copies(this.#unfinished) };
  }

  /** Processes the next message, and returns the append that it completes, if any. */
  take(message: Uint8Array): Append | undefined {
    const bytes = verified(message);
    if (!bytes) throw new FactflowError('DATA_LOSS', 'it fails its checksum');
    const reader = new ByteReader(bytes);
    if (reader.byte() !== FORMAT)
      throw new FactflowError('FAILED_PRECONDITION', 'it was written by a later version of factflow');
    const [sender, counter, time] = [reader.text(), reader.double(), reader.double()];
    const [part, count, content] = [reader.uint32(), reader.uint32(), reader.view()];
    this.#advanceClock(time);
    const earliest = this.#counters.get(sender) ?? 0;
    if (counter < earliest) return undefined;
    if (counter > earliest) this.#unfinished.delete(sender);
    const body = count === 1 ? content : this.#collect(sender, part, count, content);
    this.#note(sender, body ? counter + 1 : counter);
    return body && { sender, counter, records: recordsIn(body) };
  }

  #collect(sender: string, part: number, count: number, content: Uint8Array): Uint8Array | undefined {
    const append = this.#unfinished.get(sender) ?? {
      time: 0,
      missing: count,
      parts: Array.from({ length: count }),
    };
    if (!append.parts[part]) append.missing--;
    append.parts[part] = content;
    append.time = this.#clock;
    if (append.missing > 0) return void this.#unfinished.set(sender, append);
    this.#unfinished.delete(sender);
    return Buffer.concat(append.parts as Uint8Array[]);
  }

  #note(sender: string, counter: number): void {
    this.#counters.delete(sender);
    this.#counters.set(sender, counter);
    if (this.#counters.size <= MAX_SENDERS) return;
    const [oldest] = this.#counters.keys();
    this.#counters.delete(oldest);
    this.#unfinished.delete(oldest);
  }

  /** Advances the clock and drops abandoned appends. A sender that had only paused notices the loss, and resends. */
  #advanceClock(time: number): void {
    this.#clock = Math.max(this.#clock, time);
    for (const [sender, append] of this.#unfinished)
      if (this.#clock - append.time > ABANDONED_MS) this.#unfinished.delete(sender);
  }
}

function recordsIn(body: Uint8Array): Uint8Array[] {
  const reader = new ByteReader(body);
  return Array.from({ length: reader.uint32() }, () => reader.view());
}

function copies(unfinished: Iterable<readonly [string, Unfinished]>): [string, Unfinished][] {
  return Array.from(unfinished, ([sender, append]) => [sender, { ...append, parts: [...append.parts] }]);
}
