// Turns gRPC's calls into `ClientCall`s, without decoding their messages.
import type { Readable } from 'node:stream';
import {
  Metadata,
  type Server,
  type ServerDuplexStream,
  ServerInterceptingCall,
  type ServerInterceptor,
  type UntypedHandleCall,
} from '@grpc/grpc-js';
import { invalid } from '../../protocol/index.js';
import {
  DATABASE_KEY,
  loadService,
  type Methods,
  PLACED_KEY,
  SEEN_KEY,
  SERVICE_NAME,
} from '../../protocol/wire/index.js';
import { toStatus } from '../../protocol/wire/status.js';
import type { ClientCall } from '../client-call.js';

type Stream = ServerDuplexStream<Buffer, Buffer>;

/** A request for a health check or for reflection holds one name. */
const MAX_PUBLIC_REQUEST_BYTES = 2 ** 12;

/**
 * Registers every method as a two-way stream, since all kinds of method look the same on the wire. For the other kinds
 * of method, grpc-js buffers the whole request before it calls the handler, and so before the token is checked.
 */
export function registerService(server: Server, onCall: (call: ClientCall) => void): void {
  const service = loadService();
  const same = (bytes: Buffer): Buffer => bytes;
  for (const method of Object.keys(service) as (keyof Methods)[]) {
    const handle = (stream: Stream): void => onCall(toClientCall(method, stream));
    server.register(service[method].path, handle as UntypedHandleCall, same, same, 'bidi');
  }
}

/**
 * Lowers the limit on message size for health checks and reflection, which need no token. grpc-js has one limit for a
 * whole server, so this sets the two fields in which each call keeps its copy of that limit.
 */
export const limitPublicRequests: ServerInterceptor = ({ path }, call) => {
  if (!path.startsWith(`/${SERVICE_NAME}/`)) {
    const fields = call as unknown as {
      maxReceiveMessageSize: number;
      decoder: { maxReadMessageLength: number };
    };
    fields.maxReceiveMessageSize = fields.decoder.maxReadMessageLength = MAX_PUBLIC_REQUEST_BYTES;
  }
  return new ServerInterceptingCall(call);
};

function toClientCall(method: keyof Methods, stream: Stream): ClientCall {
  const header = (key: string): unknown => stream.metadata.get(key)[0];
  return {
    method,
    headers: {
      authorization: header('authorization'),
      database: header(DATABASE_KEY),
      seen: Number(header(SEEN_KEY)) || undefined,
    },
    deadline: Number(stream.getDeadline()),
    receive: () => (loadService()[method].requestStream ? Promise.resolve(stream) : firstMessage(stream)),
    write: (response, onTaken) => stream.write(response, onTaken),
    placed(tx) {
      const headers = new Metadata();
      headers.set(PLACED_KEY, String(tx));
      stream.sendMetadata(headers);
    },
    finish: (failure) => (failure ? stream.emit('error', toStatus(failure)) : stream.end()),
    isCancelled: () => stream.cancelled,
    onCancel: (listener) => stream.on('cancelled', listener),
  };
}

function firstMessage(stream: Readable): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const onEnd = (): void => reject(invalid('the call has no request'));
    stream.once('end', onEnd).once('data', (message: Buffer) => {
      stream.off('end', onEnd);
      resolve(message);
    });
  });
}
