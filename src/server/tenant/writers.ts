import { EmbeddedDatabase } from '../../database/index.js';
import { BatchBuilder, toIdentity } from '../../protocol/index.js';
import {
  type AdvanceRequest,
  decodeOperations,
  encodeWriterStatus,
  encodeWriter,
  type ReportMessage,
} from '../../protocol/wire/index.js';
import type { Call } from './call.js';

export async function openWriter(call: Call<'OpenWriter'>, database: EmbeddedDatabase): Promise<void> {
  const { name, from, lease } = call.request();
  const options = { from: from === undefined ? from : BigInt(from), lease: Number(lease) || undefined };
  await call.respond({
    report: encodeWriterStatus(await EmbeddedDatabase.writersOf(database).open(name, options)),
  });
}

export async function write(call: Call<'Write'>, database: EmbeddedDatabase): Promise<void> {
  const [request, builder] = [call.request(), new BatchBuilder()];
  decodeOperations(request, builder);
  const { writer, time, id } = request;
  const identity = toIdentity(id || undefined, request);
  const { sequence } = await EmbeddedDatabase.writersOf(database).write(
    writer,
    BigInt(time),
    builder.finish(),
    identity,
  );
  await call.respond({ sequence: String(sequence) });
}

export async function advanceWriter(call: Call<'AdvanceWriter'>, database: EmbeddedDatabase): Promise<void> {
  await call.respond({ report: await advance(call.request(), database) });
}

export async function advance(
  { name, time, heard }: AdvanceRequest,
  database: EmbeddedDatabase,
): Promise<ReportMessage> {
  return encodeWriterStatus(
    await EmbeddedDatabase.writersOf(database).advance(name, BigInt(time), Number(heard)),
  );
}

export async function closeWriter(call: Call<'CloseWriter'>, database: EmbeddedDatabase): Promise<void> {
  const { name, heard } = call.request();
  await call.respond({
    report: encodeWriterStatus(await EmbeddedDatabase.writersOf(database).close(name, Number(heard))),
  });
}

export async function listWriters(call: Call<'ListWriters'>, database: EmbeddedDatabase): Promise<void> {
  await call.respond({ writers: (await EmbeddedDatabase.writersOf(database).list()).map(encodeWriter) });
}
