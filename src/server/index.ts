// The gRPC service: a gateway with tokens, health checks and reflection, and the threads that run its databases.
export { type Server, type ServerOptions, startServer } from './server.js';
