import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { FactflowError, messageOf } from '../../protocol/index.js';
import type { CheckpointStore, StoredCheckpoint } from '../shared/index.js';
import { digitsOf, numberIn } from '../store.js';
import { ensureBucket } from './creation.js';
import type { Link } from './link.js';
import { deleteStream, infoOf } from './streams.js';

/** A download fails after this long without data. The NATS client would wait for ever if the server died mid-way. */
const SILENCE_MS = 10_000;
/** Chunks that belong to no object count as a failed upload, and are purged, once the last of them is this old. */
const ABANDONED_MS = 3_600_000;

/** One database's bucket in the NATS object store. It is created on first use, so a small database needs none. */
export class NatsCheckpointStore implements CheckpointStore {
  readonly #link: Link;
  readonly #bucket: string;
  readonly #stream: string;

  constructor(link: Link, bucket: string) {
    this.#link = link;
    this.#bucket = bucket;
    this.#stream = `OBJ_${bucket}`;
  }

  /** Asks the stream's leader. The NATS client's own `list` may read from a replica that lacks recent objects. */
  list(): Promise<StoredCheckpoint[]> {
    return this.#link.persistently(`list the bucket ${this.#bucket}`, async () => {
      const objects = await Promise.all(
        (await this.#subjects('M')).map((subject) => this.#describe(subject)),
      );
      return objects
        .flatMap((object) =>
          object ? { name: object.name, position: numberIn(object.name, ''), bytes: object.size } : [],
        )
        .sort((a, b) => b.position - a.position);
    });
  }

  async put(position: number, content: AsyncIterable<Uint8Array>): Promise<void> {
    const store = await ensureBucket(this.#link, this.#bucket);
    const name = `${digitsOf(position)}-${randomBytes(4).toString('hex')}`;
    await store
      .put({ name }, Readable.toWeb(Readable.from(content)) as ReadableStream<Uint8Array>)
      .catch((error: unknown) => {
        throw this.#failure('store a checkpoint in', error);
      });
  }

  async *get({ name }: StoredCheckpoint): AsyncIterable<Uint8Array> {
    const store = await ensureBucket(this.#link, this.#bucket);
    let reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
    try {
      reader = await this.#link.persistently(`read the bucket ${this.#bucket}`, async () => {
        const object = await store.get(name);
        void object?.error.catch(() => undefined);
        return object?.data.getReader();
      });
      if (!reader) throw new Error('it has just been replaced');
      for (let chunk; !(chunk = await unlessSilent(reader.read())).done;) yield chunk.value;
    } catch (error) {
      throw this.#failure('fetch a checkpoint from', error);
    } finally {
      await reader?.cancel().catch(() => undefined);
    }
  }

  /** Purges the objects' subjects, since the NATS client's `delete` would leave a permanent marker for each object. */
  remove(stale: readonly StoredCheckpoint[]): Promise<void> {
    const { streams } = this.#link.manager;
    const purge = (filter: string): Promise<unknown> => streams.purge(this.#stream, { filter });
    return this.#link.persistently(`clear the bucket ${this.#bucket}`, async () => {
      const unowned = new Set(await this.#subjects('C'));
      for (const subject of await this.#subjects('M')) {
        const object = await this.#describe(subject);
        const chunks = `$O.${this.#bucket}.C.${object?.nuid}`;
        unowned.delete(chunks);
        if (stale.some(({ name }) => name === object?.name)) await purge(subject).then(() => purge(chunks));
      }
      for (const subject of unowned) {
        const last = await streams.getMessage(this.#stream, { last_by_subj: subject });
        if (last && Date.now() - last.time.getTime() > ABANDONED_MS) await purge(subject);
      }
    });
  }

  destroy(): Promise<void> {
    return deleteStream(this.#link, this.#stream);
  }

  /** The subjects of the bucket's chunks (`C`) or of its objects' metadata (`M`). */
  async #subjects(kind: 'C' | 'M'): Promise<string[]> {
    return Object.keys(
      (await infoOf(this.#link, this.#stream, `$O.${this.#bucket}.${kind}.>`))?.state.subjects ?? {},
    );
  }

  async #describe(subject: string): Promise<{ name: string; nuid: string; size: number } | undefined> {
    return (await this.#link.manager.streams.getMessage(this.#stream, { last_by_subj: subject }))?.json();
  }

  #failure(action: string, error: unknown): FactflowError {
    const code = messageOf(error).includes('corrupt object') ? 'DATA_LOSS' : 'UNAVAILABLE';
    return new FactflowError(code, `cannot ${action} the bucket ${this.#bucket}: ${messageOf(error)}`);
  }
}

function unlessSilent<T>(promise: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error('NATS has stopped sending')), SILENCE_MS);
    promise.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
