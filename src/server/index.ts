// The gRPC service: a gateway with tokens, health checks and reflection, and the threads that run its databases.
export { Log, type LogLevel } from './logging/log.js';
export { divertWarnings } from './logging/warnings.js';
export { type Server, type ServerOptions, startServer } from './server.js';
