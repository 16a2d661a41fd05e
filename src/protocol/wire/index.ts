// The gRPC service, and the codecs between its messages and the API's types. `status.ts` is left out of this index,
// since it loads grpc-js.
export * from './address.js';
export * from './attributes.js';
export * from './frames.js';
export * from './insight.js';
export type * from './messages.js';
export * from './open-calls.js';
export * from './operations.js';
export { decodeValue, encodeValue, mapValues } from './plain.js';
export * from './refusal.js';
export * from './rows.js';
export * from './service.js';
export * from './writers.js';
