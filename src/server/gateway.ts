// The thread that talks to clients. It checks who may make a call, and passes the call on without reading it.
import type { Metadata, sendUnaryData, Server, ServerDuplexStream, UntypedHandleCall } from '@grpc/grpc-js';
import { type FactflowError, toFactflowError } from '../protocol/index.js';
import { loadService, type Methods, SEEN_KEY } from '../protocol/wire/index.js';
import { toStatus } from '../protocol/wire/status.js';
import { authorise, reaches } from './access.js';
import { type Monitors, watched } from './monitoring/calls.js';
import { type Peer, Relay } from './relay.js';
import type { Tenants } from './tenants.js';
import type { Tokens } from './tokens.js';

/** A call of any kind. Which of these it really has depends on the kind. */
type Call = ServerDuplexStream<Buffer, Buffer> & { readonly request?: Buffer; readonly metadata: Metadata };

export function addGateway(
  server: Server,
  tenants: Tenants,
  tokens: Tokens | undefined,
  monitors: Monitors,
): void {
  const service = loadService();
  const serve = async (method: keyof Methods, call: Call, peer: Peer): Promise<void> => {
    const { database, grant } = await authorise(method, call.metadata, tokens);
    if (method === 'ListDatabases' || method === 'DropDatabase') {
      if (method === 'DropDatabase') await tenants.drop(database);
      const databases = (await tenants.list()).filter(({ name }) => reaches(grant, name));
      peer.write(service[method].responseSerialize({ databases }), undefined);
      return peer.finish();
    }
    const { tenant, done } = await tenants.use(database);
    try {
      if (call.cancelled) done();
      else new Relay(tenant, method, grant, peer, done);
    } catch (error) {
      done();
      throw error;
    }
  };
  const same = (bytes: Buffer): Buffer => bytes;
  for (const method of Object.keys(service) as (keyof Methods)[]) {
    const { path, requestStream, responseStream } = service[method];
    const counted = (bytes: Buffer): Buffer => {
      monitors.metrics?.received(method, bytes.length);
      return bytes;
    };
    const handle = (call: Call, respond?: sendUnaryData<Buffer>): void => {
      const peer = watched(peerOf(call, respond), method, call, monitors);
      serve(method, call, peer).catch((error: unknown) => peer.finish(toFactflowError(error)));
    };
    const kind = requestStream ? 'bidi' : responseStream ? 'serverStream' : 'unary';
    server.register(path, handle as UntypedHandleCall, same, counted, kind);
  }
}

function peerOf(call: Call, respond: sendUnaryData<Buffer> | undefined): Peer {
  const common = {
    request: call.request ?? call,
    seen: Number(call.metadata.get(SEEN_KEY)[0]) || undefined,
    onCancel: (listener: () => void) => void call.on('cancelled', listener),
  };
  if (respond) {
    let response: Buffer | undefined;
    const finish = (failure?: FactflowError): void => respond(failure ? toStatus(failure) : null, response);
    return {
      ...common,
      write: (bytes) => (response = bytes),
      finish: (failure) => call.cancelled || finish(failure),
    };
  }
  return {
    ...common,
    write: (bytes, sent) => call.write(bytes, sent),
    finish: (failure) => (failure ? call.emit('error', toStatus(failure)) : call.end()),
  };
}
