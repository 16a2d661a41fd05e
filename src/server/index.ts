// The gRPC service, with health checks and reflection.
export { type Server, type ServerOptions, startServer } from './server.js';
