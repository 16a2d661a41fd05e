// The gRPC service, and the codecs between its messages and the API's types.
// `status.ts` is apart, since it loads gRPC itself.
export { decodeAttribute, encodeAttribute } from './attributes.js';
export * from './frames.js';
export { decodeExplanation, decodeSteps, encodeExplanation, encodeProof } from './insight.js';
export type * from './messages.js';
export { decodeOperations, encodeOperations } from './operations.js';
export { decodeValue, encodeValue, mapValues } from './plain.js';
export { fromRefusal, toRefusal } from './refusal.js';
export { decodeRows, encodeChange, encodeResult, headerOf } from './rows.js';
export * from './service.js';
export {
  decodeFrontier,
  decodeWriterStatus,
  decodeWriter,
  encodeWriterStatus,
  encodeWriter,
} from './writers.js';
