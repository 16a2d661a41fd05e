import { EmbeddedDatabase } from '../../database/index.js';
import { BatchBuilder, type Identity, invalid, toFactflowError, toIdentity } from '../../protocol/index.js';
import {
  decodeOperations,
  toRefusal,
  type TransactStreamRequest,
  type TransactStreamResponse,
} from '../../protocol/wire/index.js';
import type { Call } from './call.js';

/** The stream stops reading while transactions of this many bytes wait for their answers to be sent. */
const WINDOW_BYTES = 2 ** 24;
/** What a waiting transaction costs beyond its operations. */
const TRANSACTION_BYTES = 2048;

/** A transaction whose chunks are arriving. After a bad one, the rest are read and dropped. */
class Arriving {
  readonly builder = new BatchBuilder();
  identity: Identity | undefined;
  fault: Error | undefined;

  add(chunk: TransactStreamRequest): void {
    try {
      if (chunk.id) this.identity = toIdentity(chunk.id, chunk.idSeconds, chunk.resent);
      if (!this.fault) decodeOperations(chunk, this.builder);
    } catch (error) {
      this.fault = toFactflowError(error);
    }
  }
}

export async function transactStream(
  call: Call<'TransactStream'>,
  database: EmbeddedDatabase,
): Promise<void> {
  const commit = async ({ builder, identity, fault }: Arriving): Promise<TransactStreamResponse> => {
    try {
      if (fault) throw fault;
      return { tx: String((await EmbeddedDatabase.commit(database, builder.finish(), identity)).tx) };
    } catch (error) {
      return { refusal: toRefusal(error) };
    }
  };
  const window = Math.min(WINDOW_BYTES, EmbeddedDatabase.limitsOf(database).queuedBytes / 2);
  let arriving: Arriving | undefined;
  let answered = Promise.resolve();
  let waitingBytes = 0;
  try {
    for await (const chunk of call.requests()) {
      (arriving ??= new Arriving()).add(chunk);
      if (chunk.more) continue;
      const bytes = arriving.builder.bytes + TRANSACTION_BYTES;
      const answer = commit(arriving);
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
