import { loadSync, type MethodDefinition } from '@grpc/proto-loader';
import { packageFile } from '../package-root.js';
import type { Methods, RequestOf, ResponseOf } from './messages.js';

export const SERVICE_NAME = 'factflow.v1.FactflowService';
export const DATABASE_KEY = 'factflow-database';
/** The metadata that gives the latest `tx` that a client has seen. */
export const SEEN_KEY = 'factflow-seen';
export const DEFAULT_ADDRESS = '127.0.0.1:7411';

/** Chunks aim at this size. Only one row or operation that is larger by itself makes a larger message. */
export const CHUNK_BYTES = 2 ** 18;

/** The most that a server accepts in one message, which it decodes in one go. */
export const MAX_MESSAGE_BYTES = 2 ** 26;

export const KEEPALIVE_MS = 20_000;

/** The options with which either end pings the other while calls are open, and drops it if it does not answer. */
export function keepalive(milliseconds: number): Record<string, number> {
  return { 'grpc.keepalive_time_ms': milliseconds, 'grpc.keepalive_timeout_ms': milliseconds };
}

/** An encoder accepts a message with fields left out. A decoder fills in their defaults. */
type Codec<Request, Response> = MethodDefinition<Partial<Request>, Partial<Response>, Request, Response>;
export type Service = { readonly [Name in keyof Methods]: Codec<RequestOf<Name>, ResponseOf<Name>> };

export const PROTO_FILE = packageFile('proto/factflow/v1/factflow.proto');

let service: Service | undefined;

/** 64-bit integers come as strings, since as numbers they would be rounded without a word. */
export function loadService(): Service {
  return (service ??= loadSync(PROTO_FILE, { longs: String, defaults: true })[
    SERVICE_NAME
  ] as unknown as Service);
}

/** Whether `HOST:PORT` can only be reached from this machine. */
export function isLoopback(address: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|\[::1\]):\d+$/i.test(address);
}
