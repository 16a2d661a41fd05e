// The gRPC service, and the codecs between its messages and the API's types.
export { decodeAttribute, encodeAttribute } from './attributes.js';
export type * from './messages.js';
export { decodeOperations, encodeOperations } from './operations.js';
export { decodeValue, encodeValue, mapValues } from './plain.js';
export { decodeRows, encodeResult, encodeUpdate, type Sized } from './rows.js';
export * from './service.js';
export { fromRefusal, fromStatus, toRefusal, toStatus } from './status.js';
