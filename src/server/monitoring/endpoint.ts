import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { FactflowError, messageOf } from '../../protocol/index.js';
import type { TenantPool } from '../hosting/tenant-pool.js';
import { Metrics } from './metrics.js';

export interface Endpoint {
  readonly metrics: Metrics;
  readonly address: string;
  close(): void;
}

/** Serves `/metrics` over HTTP on `HOST:PORT`. */
export async function serveMetrics(listen: string, tenants: TenantPool): Promise<Endpoint> {
  const metrics = new Metrics(tenants);
  const server = createServer((request, response) => {
    answer(request, response, metrics).catch(() => response.writeHead(500).end());
  });
  const [, host, port] = /^\[?(.*?)\]?:(\d+)$/.exec(listen) ?? [];
  try {
    await once(server.listen(Number(port), host), 'listening');
  } catch (error) {
    throw new FactflowError('UNAVAILABLE', `cannot serve metrics on ${listen}: ${messageOf(error)}`);
  }
  // Ignore a failure to accept a connection: the scraper will retry.
  server.on('error', () => undefined);
  return {
    metrics,
    address: listen.replace(/\d+$/, String((server.address() as AddressInfo).port)),
    close: () => server.close().closeAllConnections(),
  };
}

async function answer(
  { method, url }: IncomingMessage,
  response: ServerResponse,
  metrics: Metrics,
): Promise<void> {
  if (url?.split('?')[0] !== '/metrics') return void response.writeHead(404).end('Try /metrics.\n');
  if (method !== 'GET' && method !== 'HEAD')
    return void response.writeHead(405, { allow: 'GET, HEAD' }).end();
  const text = await metrics.scrape();
  response.writeHead(200, { 'content-type': metrics.contentType }).end(text);
}
