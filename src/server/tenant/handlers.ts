// Translates each RPC to the embedded API, which does all the checking.
import { EmbeddedDatabase } from '../../database/index.js';
import { BatchBuilder, type Commit, toIdentity } from '../../protocol/index.js';
import {
  CHUNK_BYTES,
  type CommitResponse,
  decodeAttribute,
  decodeOperations,
  mapValues,
} from '../../protocol/wire/index.js';
import type { TenantMethod } from '../channel.js';
import type { Call } from './call.js';
import { explain, impact, why } from './insight.js';
import { query, queryView, subscribe, subscribeView } from './reads.js';
import { transactStream } from './transact-stream.js';
import { advanceWriter, closeWriter, listWriters, openWriter, write } from './writers.js';

const committed = ({ tx }: Commit): CommitResponse => ({ tx: String(tx) });

export const HANDLERS: {
  readonly [Method in TenantMethod]: (call: Call<Method>, database: EmbeddedDatabase) => Promise<void>;
} = {
  Query: query,
  QueryView: queryView,
  Subscribe: subscribe,
  SubscribeView: subscribeView,
  TransactStream: transactStream,
  OpenWriter: openWriter,
  Write: write,
  AdvanceWriter: advanceWriter,
  CloseWriter: closeWriter,
  ListWriters: listWriters,
  Explain: explain,
  Why: why,
  Impact: impact,

  async Transact(call, database) {
    const [request, builder] = [call.request(), new BatchBuilder()];
    decodeOperations(request, builder);
    const identity = toIdentity(request.id || undefined, request);
    await call.respond(committed(await EmbeddedDatabase.commit(database, builder.finish(), identity)));
  },

  async DefineAttributes(call, database) {
    await call.respond(
      committed(
        await EmbeddedDatabase.on(database, call).defineAttributes(
          call.request().attributes.map(decodeAttribute),
        ),
      ),
    );
  },

  async RegisterRules(call, database) {
    const { text, replace } = call.request();
    await call.respond(committed(await EmbeddedDatabase.on(database, call).registerRules(text, { replace })));
  },

  async DropRules(call, database) {
    await call.respond(committed(await EmbeddedDatabase.on(database, call).dropRules(call.request().names)));
  },

  async CreateView(call, database) {
    const { name, text, noCheckpoint } = call.request();
    await call.respond(
      committed(
        await EmbeddedDatabase.on(database, call).createView(name, text, { checkpoint: !noCheckpoint }),
      ),
    );
  },

  async DropView(call, database) {
    await call.respond(committed(await EmbeddedDatabase.on(database, call).dropView(call.request().name)));
  },

  async ListViews(call, database) {
    await call.respond({ views: (await database.listViews()).map((view) => ({ failure: '', ...view })) });
  },

  async Stats(call, database) {
    await call.respond(mapValues({ ...(await database.stats()) }, String));
  },

  async Backup(call, database) {
    for await (const bytes of database.backup()) {
      if (call.cancelled) return;
      for (let at = 0; at < bytes.length; at += CHUNK_BYTES)
        await call.respond({ data: bytes.subarray(at, at + CHUNK_BYTES) });
    }
  },
};
