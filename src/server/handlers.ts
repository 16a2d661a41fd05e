import type { handleUnaryCall, ServerWritableStream, UntypedServiceImplementation } from '@grpc/grpc-js';
import { EmbeddedDatabase } from '../database/index.js';
import { BatchBuilder, type Commit } from '../protocol/index.js';
import {
  type CommitResponse,
  decodeAttribute,
  decodeOperations,
  decodeValue,
  encodeResult,
  encodeUpdate,
  mapValues,
  type Methods,
  type RequestOf,
  type ResponseOf,
  toStatus,
} from '../protocol/wire/index.js';
import { type Databases, stopping } from './databases.js';
import { type Call, Outflow } from './outflow.js';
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
      return EmbeddedDatabase.commit(database, builder.finish(), { id: request.id || undefined }).then(
        committed,
      );
    }),
    TransactStream: streaming(transactStream),
    Query: streaming(query),
    Subscribe: streaming(subscribe),
    Stats: unary<'Stats'>(async (database) => mapValues({ ...(await database.stats()) }, String)),
  } satisfies Record<keyof Methods, unknown>;
}

async function query(
  call: Streaming<'Query'>,
  outflow: Outflow<ResponseOf<'Query'>>,
  databases: Databases,
): Promise<void> {
  const { text, args, packed } = call.request;
  const database = await databases.of(call);
  await outflow.send(encodeResult(await database.query(text, { args: args.map(decodeValue) }), packed));
}

/** While the reader is slow this loop waits, and the subscription merges what comes meanwhile. */
async function subscribe(
  call: Streaming<'Subscribe'>,
  outflow: Outflow<ResponseOf<'Subscribe'>>,
  databases: Databases,
): Promise<void> {
  const { text, args, packed, progress, factorised } = call.request;
  const database = await databases.of(call);
  if (call.cancelled) return;
  const subscription = database.subscribe(text, { args: args.map(decodeValue), progress, factorised });
  call.on('cancelled', () => void subscription.close());
  for await (const update of subscription) await outflow.send(encodeUpdate(update, packed));
  throw stopping();
}
