import { setImmediate as nextTurn } from 'node:timers/promises';
import protobuf from 'protobufjs/minimal.js';
import type { Caller, Core } from '../../database/index.js';
import {
  type Batch,
  FactflowError,
  type GivenSource,
  type Row,
  stopping,
  toQueryRequest,
  toSubscribeRequest,
  type Update,
  within,
} from '../../protocol/index.js';
import {
  decodeBatch,
  decodeValue,
  encodeChange,
  encodeResult,
  headerOf,
  type QueryFields,
  type SubscribeFields,
} from '../../protocol/wire/index.js';
import { type Call, encode } from './call.js';
import { argumentsFor, discreetly } from './confinement.js';

const BOOKMARK_INTERVAL_MS = 2000;
/** The readers of an update share its encoding, unless that is larger than this. */
const MAX_SHARED_BYTES = 2 ** 25;
/** The protobuf tag of a length-delimited field with the number 1. */
const FIRST_FIELD = 0x0a;

export function query(call: Call<'Query'>, core: Core): Promise<void> {
  const request = call.request();
  return answer(call, core, { text: request.text }, request);
}

export function queryView(call: Call<'QueryView'>, core: Core): Promise<void> {
  const request = call.request();
  return confined(call, request.name, answer(call, core, { view: request.name }, request));
}

export function subscribe(call: Call<'Subscribe'>, core: Core): Promise<void> {
  const request = call.request();
  return follow(call, core, { text: request.text }, request);
}

export function subscribeView(call: Call<'SubscribeView'>, core: Core): Promise<void> {
  const request = call.request();
  return confined(call, request.name, follow(call, core, { view: request.name }, request));
}

/** Sends an encoded response. For a view, wraps it as field 1 of the view method's own response message. */
function send(call: Call, source: GivenSource, parts: Uint8Array[], cursor?: string): Promise<void> {
  if (!('view' in source)) return call.send(parts, cursor);
  const length = parts.reduce((bytes, part) => bytes + part.length, 0);
  const envelope = protobuf.Writer.create().uint32(FIRST_FIELD).uint32(length).finish();
  return call.send([envelope, ...parts], cursor);
}

function confined({ confinement }: Call, view: string, handling: Promise<void>): Promise<void> {
  return handling.catch((error: unknown) => {
    throw confinement ? discreetly(error, view) : error;
  });
}

function argumentsOf(
  { confinement }: Call,
  source: GivenSource,
  { args }: QueryFields | SubscribeFields,
): readonly unknown[] {
  const given = args.map(decodeValue);
  return 'view' in source ? argumentsFor(source.view as string, given, confinement) : given;
}

/** Warnings name attributes, and may be about other readers' rows, so a confined caller gets none. */
async function answer(call: Call, core: Core, source: GivenSource, request: QueryFields): Promise<void> {
  const options = {
    args: argumentsOf(call, source, request),
    asOf: request.asOf === undefined ? undefined : Number(request.asOf),
    through: request.through === undefined ? undefined : BigInt(request.through),
    // The operations are decoded below. An empty transaction stands in for them while the options are checked.
    with: request.whatIf.length > 0 ? [] : undefined,
    tentative: request.tentative,
    system: request.system,
  };
  const checked = toQueryRequest(source, options);
  const whatIf = checked.with && { ...checked, with: whatIfOf(call, request) };
  const caller = options.through === undefined ? call.callerOf(core) : waiting(call, core);
  const result = await core.query(whatIf ?? checked, caller).catch((error: unknown) => {
    throw call.isCutShort ? stopping() : error;
  });
  for (const message of encodeResult(
    call.confinement ? { ...result, warnings: [] } : result,
    request.packed,
  )) {
    if (call.cancelled) return;
    await send(call, source, [encode('Query', message)]);
  }
}

/** A confined caller could use a what-if to give itself access to the rows of others. */
function whatIfOf({ confinement }: Call, { whatIf }: QueryFields): Batch {
  if (confinement)
    throw new FactflowError('PERMISSION_DENIED', 'a token that is confined to views may not use with');
  try {
    return decodeBatch(whatIf);
  } catch (error) {
    throw within('with', error);
  }
}

function waiting(call: Call, core: Core): Caller {
  const controller = new AbortController();
  call.onCancel = () => controller.abort();
  return { ...call.callerOf(core), signal: controller.signal };
}

/** Streams a subscription's updates. The loop waits for a slow reader, and meanwhile the outbox merges updates. */
async function follow(call: Call, core: Core, source: GivenSource, request: SubscribeFields): Promise<void> {
  const { packed, progress, factorised, after, bookmarks, tentative } = request;
  const options = {
    args: argumentsOf(call, source, request),
    progress,
    factorised,
    after: call.after || after || undefined,
    tentative,
    system: request.system,
  };
  const caller = { ...call.callerOf(core), confirms: bookmarks && !call.after, sharesRows: true };
  const subscription = core.subscribe(toSubscribeRequest(source, options), caller);
  const timer =
    bookmarks && !tentative ? setInterval(core.bookmarker(subscription), BOOKMARK_INTERVAL_MS) : undefined;
  call.onCancel = () => void subscription.close();
  try {
    for await (const update of subscription) {
      // A tentative subscription that comes from a placeholder has had the snapshot of the empty database already.
      if (update.snapshot && call.after === '') continue;
      const told = call.confinement ? { ...update, warnings: [] } : update;
      // Protobuf merges concatenated messages, so the header and the shared rows can be encoded separately.
      for (const { rows, more } of chunksOf(update, packed)) {
        if (call.cancelled) return;
        const header = encode('Subscribe', headerOf(told, more));
        await send(call, source, [header, rows], more ? undefined : update.cursor);
      }
      // Without this, a crowd that resumes would send all its missed updates before the next commit could run.
      if (subscription.isCatchingUp) await sharedTurn();
    }
  } finally {
    clearInterval(timer);
  }
}

let turn: Promise<void> | undefined;

/** Waits for the next turn of the event loop. All who wait go on together, so that their responses share a batch. */
function sharedTurn(): Promise<void> {
  return (turn ??= nextTurn().then(() => (turn = undefined)));
}

interface Chunk {
  readonly rows: Uint8Array;
  readonly more: boolean;
}

/** Encoded updates, keyed by their `added` array, which a result's readers share, and then indexed by `packed`. */
const encoded = new WeakMap<Row[], Iterable<Chunk>[]>();

/** Encodes an update once for all readers. A snapshot or a very large update is encoded lazily for each reader. */
function chunksOf(update: Update, packed: boolean): Iterable<Chunk> {
  if (update.snapshot) return encodeChunks(update, packed);
  const forms = encoded.get(update.added) ?? [];
  encoded.set(update.added, forms);
  return (forms[Number(packed)] ??= sharedChunksOf(update, packed));
}

function sharedChunksOf(update: Update, packed: boolean): Iterable<Chunk> {
  const chunks: Chunk[] = [];
  let bytes = 0;
  for (const chunk of encodeChunks(update, packed)) {
    if ((bytes += chunk.rows.length) > MAX_SHARED_BYTES)
      return { [Symbol.iterator]: () => encodeChunks(update, packed) };
    chunks.push(chunk);
  }
  return chunks;
}

function* encodeChunks(update: Update, packed: boolean): Generator<Chunk> {
  for (const { rows, more } of encodeChange(update, packed)) yield { rows: encode('Subscribe', rows), more };
}
