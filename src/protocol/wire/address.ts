// Server addresses. These are apart from `service.ts`, so that the command line can use them without loading protobuf.
export const DEFAULT_ADDRESS = '127.0.0.1:7411';

/** Whether `HOST:PORT` can only be reached from this machine. */
export function isLoopback(address: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|\[::1\]):\d+$/i.test(address);
}
