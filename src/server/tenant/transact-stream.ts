import type { Core } from '../../database/index.js';
import {
  BatchBuilder,
  type Identity,
  invalid,
  toFactflowError,
  toIdentity,
  toTime,
  toWriterName,
} from '../../protocol/index.js';
import {
  type AdvanceRequest,
  decodeOperations,
  encodeWriterStatus,
  type ReportMessage,
  toRefusal,
  type TransactStreamRequest,
  type TransactStreamResponse,
} from '../../protocol/wire/index.js';
import { heapIsFull } from '../../values/index.js';
import { heapGauge } from '../../workers/index.js';
import type { Call } from './call.js';

/** The stream stops reading while transactions of this many bytes wait for their answers to be sent. */
const WINDOW_BYTES = 2 ** 24;
/** The fixed overhead that each waiting transaction counts towards the window, in addition to its operations. */
const TRANSACTION_BYTES = 2048;

/** Assembles a transaction, a write or an advance from its chunks. After an invalid chunk, it discards the rest. */
class Arriving {
  builder = new BatchBuilder();
  identity: Identity | undefined;
  write: { writer: string; time: bigint } | undefined;
  advance: AdvanceRequest | undefined;
  fault: Error | undefined;

  add(chunk: TransactStreamRequest): void {
    try {
      if (chunk.id) this.identity = toIdentity(chunk.id, chunk);
      if (chunk.writer) this.write = { writer: chunk.writer, time: BigInt(chunk.time) };
      else if (Number(chunk.time) !== 0) throw invalid('a time needs a writer beside it');
      if (chunk.advance) this.advance = chunk.advance;
      if (this.fault) return;
      const before = this.builder.bytes;
      decodeOperations(chunk, this.builder);
      if (chunk.more && !heapGauge.hasRoom(this.builder.bytes - before)) throw heapIsFull();
    } catch (error) {
      [this.fault, this.builder] = [toFactflowError(error), new BatchBuilder()];
    }
  }
}

export async function transactStream(call: Call<'TransactStream'>, core: Core): Promise<void> {
  const window = Math.min(WINDOW_BYTES, core.limits.queuedBytes / 2);
  let arriving: Arriving | undefined;
  let answered = Promise.resolve();
  let waitingBytes = 0;
  try {
    for await (const chunk of call.requests()) {
      (arriving ??= new Arriving()).add(chunk);
      if (chunk.more) continue;
      const bytes = arriving.builder.bytes + TRANSACTION_BYTES;
      const answer = submit(arriving, core);
      arriving = undefined;
      answered = answered.then(async () => {
        await call.respond(await answer);
        waitingBytes -= bytes;
      });
      if ((waitingBytes += bytes) > window) await answered;
    }
  } finally {
    await answered;
  }
  if (arriving && !call.isCutShort)
    throw invalid('the stream ended inside a transaction, which was not committed');
}

/** Queues the request in the database before the first `await`, so that requests run in the order of arrival. */
async function submit(arrived: Arriving, core: Core): Promise<TransactStreamResponse> {
  try {
    if (arrived.fault) throw arrived.fault;
    const [batch, { identity, write }] = [arrived.builder.finish(), arrived];
    if (arrived.advance) {
      if (write || batch.steps.length > 0) throw invalid('an advance must be a message of its own');
      return { report: await advanceWriter(arrived.advance, core) };
    }
    if (!write) return { tx: String((await core.transact(batch, identity)).tx) };
    const { sequence } = await core.write(
      toWriterName(write.writer),
      toTime(write.time, 'time'),
      batch,
      identity,
    );
    return { sequence: String(sequence) };
  } catch (error) {
    return { refusal: toRefusal(error) };
  }
}

export async function advanceWriter(
  { name, time, heard }: AdvanceRequest,
  core: Core,
): Promise<ReportMessage> {
  const fields = { name: toWriterName(name), time: toTime(BigInt(time), 'time'), heard: Number(heard) };
  return encodeWriterStatus(await core.changeWriter({ kind: 'advanceWriter', ...fields }));
}
