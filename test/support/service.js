import { setImmediate as nextTurn } from 'node:timers/promises';
import { FactflowError } from 'factflow';
import { Core, recoverReplica, toSettings } from '../../dist/src/database/index.js';
import { embed } from './cores.js';

/** One database's stream and checkpointStore, in memory. Every publish goes through `deliver`, which may delay, repeat or fail it. */
export class FakeService {
  messages = [];
  first = 1;
  disruptions = 0;
  shelved = [];
  warnings = [];
  deliver = async (store) => (await nextTurn(), store());
  /** While this is set, `extent` gives it as the last message, as a leader does that is not up to date. */
  staleEnd;
  #listeners = new Set();

  constructor(maxMessageBytes = 200) {
    this.maxMessageBytes = maxMessageBytes;
  }

  /** A server's copy of the database. One that is `deaf` hears of no news. */
  async open(folder, { deaf, onLoss = () => {}, ...tuning } = {}) {
    const service = this;
    let announce;
    const stream = {
      name: 'the fake stream',
      get disruptions() {
        return service.disruptions;
      },
      maxMessageBytes: this.maxMessageBytes,
      publish: (message) => this.deliver(() => this.#store(message)),
      get: async (sequence) => (sequence >= this.first ? this.messages[sequence - 1] : undefined),
      extent: async () => ({
        first: this.first,
        last: this.staleEnd ?? this.messages.length,
        bytes: this.messages.slice(this.first - 1).reduce((bytes, { length }) => bytes + length, 0),
      }),
      purge: async (sequence) => void (this.first = Math.max(this.first, sequence)),
      watch: (listener) => deaf || this.#listeners.add((announce = listener)),
    };
    const settings = {
      ...toSettings({ workers: 1, ...tuning }, true),
      viewIdle: 60_000,
      warn: (text) => this.warnings.push(text),
    };
    const recovered = await recoverReplica(
      { logId: '0'.repeat(16), base: 0, stream, checkpointStore: this.#checkpointStore },
      folder,
      settings,
    );
    const db = embed(new Core(recovered, onLoss));
    const close = db.close.bind(db);
    return Object.assign(db, { close: () => (this.#listeners.delete(announce), close()) });
  }

  #store(message) {
    const sequence = this.messages.push(message);
    for (const announce of this.#listeners) announce(sequence);
    return sequence;
  }

  #checkpointStore = {
    list: async () => this.shelved.toSorted((a, b) => b.position - a.position),
    put: async (position, content) => {
      const chunks = [];
      for await (const chunk of content) chunks.push(chunk);
      const data = Buffer.concat(chunks);
      this.shelved.push({ name: String(position), position, bytes: data.length, data });
    },
    get: ({ data }) => [data],
    remove: async (gone) => void (this.shelved = this.shelved.filter((each) => !gone.includes(each))),
  };
}

export const timedOut = () => new FactflowError('UNAVAILABLE', 'no answer');
