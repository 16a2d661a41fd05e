// The gRPC service: a gateway with tokens, health checks and reflection, and the threads that run its databases.
export { type Server, type ServerOptions, startServer } from './server.js';
export { fromClaim } from './tenant/confinement.js';
export { readText } from './text-file.js';
export { EVERY_DATABASE, SCOPES, signToken } from './tokens.js';
