// Translates each RPC to a call on the database's core. Requests pass the same checks as those of the embedded API.
import type { Core } from '../../database/index.js';
import {
  toDeclarations,
  toIdentity,
  toRuleNames,
  toRulesRequest,
  toTime,
  toViewName,
  toViewRequest,
  toWriterName,
  toWriterRequest,
} from '../../protocol/index.js';
import {
  CHUNK_BYTES,
  decodeAttribute,
  decodeBatch,
  encodeWriter,
  encodeWriterStatus,
  mapValues,
} from '../../protocol/wire/index.js';
import type { TenantMethod } from '../channel.js';
import type { Call } from './call.js';
import { explain, impact, why } from './insight.js';
import { query, queryView, subscribe, subscribeView } from './reads.js';
import { advanceWriter, transactStream } from './transact-stream.js';

type SchemaMethod = 'DefineAttributes' | 'RegisterRules' | 'DropRules' | 'CreateView' | 'DropView';

export const HANDLERS: {
  readonly [Method in TenantMethod]: (call: Call<Method>, core: Core) => Promise<void>;
} = {
  Query: query,
  QueryView: queryView,
  Subscribe: subscribe,
  SubscribeView: subscribeView,
  TransactStream: transactStream,
  Explain: explain,
  Why: why,
  Impact: impact,

  async Transact(call, core) {
    const request = call.request();
    const { tx } = await core.transact(decodeBatch([request]), toIdentity(request.id || undefined, request));
    await call.respond({ tx: String(tx) });
  },

  DefineAttributes(call, core) {
    const declarations = toDeclarations(call.request().attributes.map(decodeAttribute));
    return changeSchema(call, core, { kind: 'defineAttributes', declarations });
  },

  RegisterRules(call, core) {
    const { text, replace } = call.request();
    return changeSchema(call, core, { kind: 'registerRules', ...toRulesRequest(text, { replace }) });
  },

  DropRules(call, core) {
    return changeSchema(call, core, { kind: 'dropRules', names: toRuleNames(call.request().names) });
  },

  CreateView(call, core) {
    const { name, text, noCheckpoint } = call.request();
    return changeSchema(call, core, {
      kind: 'createView',
      ...toViewRequest(name, text, { checkpoint: !noCheckpoint }),
    });
  },

  DropView(call, core) {
    return changeSchema(call, core, { kind: 'dropView', name: toViewName(call.request().name) });
  },

  async ListViews(call, core) {
    await call.respond({ views: (await core.listViews()).map((view) => ({ failure: '', ...view })) });
  },

  async OpenWriter(call, core) {
    const { name, from, lease } = call.request();
    const options = { from: from === undefined ? from : BigInt(from), lease: Number(lease) || undefined };
    const status = await core.changeWriter({ kind: 'openWriter', ...toWriterRequest(name, options) });
    await call.respond({ report: encodeWriterStatus(status) });
  },

  async Write(call, core) {
    const request = call.request();
    const [batch, identity] = [decodeBatch([request]), toIdentity(request.id || undefined, request)];
    const { sequence } = await core.write(
      toWriterName(request.writer),
      toTime(BigInt(request.time), 'time'),
      batch,
      identity,
    );
    await call.respond({ sequence: String(sequence) });
  },

  async AdvanceWriter(call, core) {
    await call.respond({ report: await advanceWriter(call.request(), core) });
  },

  async CloseWriter(call, core) {
    const { name, heard } = call.request();
    const status = await core.changeWriter({
      kind: 'closeWriter',
      name: toWriterName(name),
      heard: Number(heard),
    });
    await call.respond({ report: encodeWriterStatus(status) });
  },

  async ListWriters(call, core) {
    await call.respond({ writers: (await core.listWriters()).map(encodeWriter) });
  },

  async Stats(call, core) {
    await call.respond(mapValues({ ...(await core.stats()) }, String));
  },

  async Backup(call, core) {
    for await (const bytes of core.backup()) {
      if (call.cancelled) return;
      for (let at = 0; at < bytes.length; at += CHUNK_BYTES)
        await call.respond({ data: bytes.subarray(at, at + CHUNK_BYTES) });
    }
  },
};

async function changeSchema(
  call: Call<SchemaMethod>,
  core: Core,
  request: Parameters<Core['changeSchema']>[0],
): Promise<void> {
  await call.respond({ tx: String((await core.changeSchema(request, call.callerOf(core))).tx) });
}
