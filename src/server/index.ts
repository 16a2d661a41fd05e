// The gRPC service: a gateway with tokens, health checks and reflection, and the threads that run its databases.
export { Log, type LogLevel } from './monitoring/log.js';
export { divertWarnings } from './monitoring/warnings.js';
export { type Server, type ServerOptions, startServer } from './server.js';
