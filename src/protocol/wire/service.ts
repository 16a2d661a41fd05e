import { loadSync, type MethodDefinition } from '@grpc/proto-loader';
import { packageFile } from '../package-root.js';
import type { Methods, RequestOf, ResponseOf } from './messages.js';

export const SERVICE_NAME = 'factflow.v1.FactflowService';
export const DATABASE_KEY = 'factflow-database';
/** The metadata key for the latest `tx` that a client has seen. */
export const SEEN_KEY = 'factflow-seen';

/** The metadata key by which a server says that a long call has its place after some commit. */
export const PLACED_KEY = 'factflow-placed';

/** The target size of a message. A message is larger only if a single row or operation is. */
export const CHUNK_BYTES = 2 ** 18;

/** The largest message that a server accepts. The server decodes a message without yielding. */
export const MAX_MESSAGE_BYTES = 2 ** 26;

export const KEEPALIVE_MS = 20_000;

/** Channel options that ping the peer while calls are open, and drop the connection if the peer does not answer. */
export function keepalive(milliseconds: number): Record<string, number> {
  return { 'grpc.keepalive_time_ms': milliseconds, 'grpc.keepalive_timeout_ms': milliseconds };
}

/** An encoder accepts a message with fields left out. A decoder fills in their defaults. */
type Codec<Request, Response> = MethodDefinition<Partial<Request>, Partial<Response>, Request, Response>;
export type Service = { readonly [Name in keyof Methods]: Codec<RequestOf<Name>, ResponseOf<Name>> };

export const PROTO_FILE = packageFile('proto/factflow/v1/factflow.proto');

let service: Service | undefined;

/**
 * 64-bit integers are decoded as strings, since numbers would be silently rounded. Keep these options in step with the
 * `generate` script in `package.json`.
 */
export function loadService(): Service {
  return (service ??= loadSync(PROTO_FILE, { longs: String, defaults: true })[
    SERVICE_NAME
  ] as unknown as Service);
}
