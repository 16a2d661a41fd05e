// What a client and a server share: the API's types, values, errors and checks of input.
// The gRPC codecs are in `wire/`, so that the engine does not load them.
export * from './api.js';
export * from './batch.js';
export * from './cells.js';
export * from './database.js';
export * from './errors.js';
export * from './insight.js';
export * from './limits.js';
export * from './reads.js';
export * from './requests.js';
export * from './text.js';
export * from './time.js';
export * from './values.js';
export * from './writer-handle.js';
