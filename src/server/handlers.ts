import type { handleUnaryCall, ServerWritableStream, UntypedServiceImplementation } from '@grpc/grpc-js';
import { EmbeddedDatabase } from '../database/index.js';
import { BatchBuilder, type Commit, toIdentity } from '../protocol/index.js';
import {
  type CommitResponse,
  decodeAttribute,
  decodeOperations,
  mapValues,
  type Methods,
  type RequestOf,
  type ResponseOf,
  toStatus,
} from '../protocol/wire/index.js';
import type { Databases } from './databases.js';
import { type Call, Outflow } from './outflow.js';
import { backup, query, subscribe } from './reads.js';
import { transactStream } from './transact-stream.js';

type Streaming<Name extends keyof Methods> = ServerWritableStream<RequestOf<Name>, ResponseOf<Name>>;

/** Translates each RPC to the embedded API, which does all the checking. */
export function handlers(databases: Databases): UntypedServiceImplementation {
  const unary =
    <Name extends keyof Methods>(
      handle: (database: EmbeddedDatabase, request: RequestOf<Name>) => Promise<ResponseOf<Name>>,
    ): handleUnaryCall<RequestOf<Name>, ResponseOf<Name>> =>
    (call, respond) => {
      databases
        .of(call)
        .then((database) => handle(database, call.request))
        .then(
          (response) => respond(null, response),
          (error: unknown) => respond(toStatus(error)),
        );
    };
  const streaming =
    <Response, Stream extends Call>(
      handle: (call: Stream, outflow: Outflow<Response>, databases: Databases) => Promise<void>,
    ) =>
    (call: Stream): void => {
      const outflow = new Outflow<Response>(call);
      outflow.endAfter(handle(call, outflow, databases));
    };
  const reading = <Name extends keyof Methods>(
    handle: (
      database: EmbeddedDatabase,
      request: RequestOf<Name>,
      outflow: Outflow<ResponseOf<Name>>,
    ) => Promise<void>,
  ): ((call: Streaming<Name>) => void) =>
    streaming<ResponseOf<Name>, Streaming<Name>>(async (call, outflow) => {
      const database = await databases.of(call);
      if (!call.cancelled) await handle(database, call.request, outflow);
    });
  const committed = ({ tx }: Commit): CommitResponse => ({ tx: String(tx) });
  return {
    DefineAttributes: unary<'DefineAttributes'>((database, { attributes }) =>
      database.defineAttributes(attributes.map(decodeAttribute)).then(committed),
    ),
    RegisterRules: unary<'RegisterRules'>((database, { text, replace }) =>
      database.registerRules(text, { replace }).then(committed),
    ),
    DropRules: unary<'DropRules'>((database, { names }) => database.dropRules(names).then(committed)),
    Transact: unary<'Transact'>((database, request) => {
      const builder = new BatchBuilder();
      decodeOperations(request, builder);
      const identity = toIdentity(request.id || undefined, request.idSeconds, request.resent);
      return EmbeddedDatabase.commit(database, builder.finish(), identity).then(committed);
    }),
    TransactStream: streaming(transactStream),
    Query: reading<'Query'>((database, request, outflow) =>
      query((options) => database.query(request.text, options), request, outflow),
    ),
    Subscribe: reading<'Subscribe'>((database, request, outflow) =>
      subscribe(database, { text: request.text }, request, outflow),
    ),
    CreateView: unary<'CreateView'>((database, { name, text, noCheckpoint }) =>
      database.createView(name, text, { checkpoint: !noCheckpoint }).then(committed),
    ),
    DropView: unary<'DropView'>((database, { name }) => database.dropView(name).then(committed)),
    ListViews: unary<'ListViews'>(async (database) => ({
      views: (await database.listViews()).map((view) => ({ failure: '', ...view })),
    })),
    QueryView: reading<'QueryView'>((database, request, outflow) =>
      query(
        (options) => database.queryView(request.name, options),
        request,
        outflow.wrapping((result) => ({ result })),
      ),
    ),
    SubscribeView: reading<'SubscribeView'>((database, request, outflow) =>
      subscribe(
        database,
        { view: request.name },
        request,
        outflow.wrapping((update) => ({ update })),
      ),
    ),
    Backup: reading<'Backup'>((database, _, outflow) => backup(database, outflow)),
    Stats: unary<'Stats'>(async (database) => mapValues({ ...(await database.stats()) }, String)),
  } satisfies Record<keyof Methods, unknown>;
}
