// How a client finds a server by its name, and checks one that it knows by its IP address.
import dns from 'node:dns';
import { once } from 'node:events';
import { createServer as createTcpServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { createServer } from 'node:tls';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { certificate } from '../support/certificates.js';
import { Copy, sorted } from '../support/copy.js';
import { client, file, folder, server } from '../support/databases.js';

afterEach(() => {
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
});

// Only Linux has all of 127.0.0.0/8 on its loopback interface.
test.runIf(process.platform === 'linux').each(['refuses', 'is silent'])(
  'a server that comes back at a new address is found, if the old one %s',
  async (old) => {
    vi.stubEnv('no_grpc_proxy', 'db.test');
    vi.spyOn(dns.promises, 'resolveTxt').mockResolvedValue([]);
    const lookup = vi.spyOn(dns.promises, 'lookup').mockResolvedValue([{ address: '127.0.0.1', family: 4 }]);
    const dir = await folder();
    const first = await server({ dir });
    const port = first.address.split(':')[1];
    // Its patience is less than the 30 seconds for which gRPC would keep the old address.
    const db = await client(`db.test:${port}`, 'default', { retry: 15_000 });
    const copy = await Copy.of(db, '[:find ?e :where [?e :v]]');
    await first.stop();
    if (old === 'is silent') {
      const silent = createTcpServer((socket) => socket.unref().on('error', () => {})).listen(
        port,
        '127.0.0.1',
      );
      onTestFinished(() => void silent.close());
      await once(silent, 'listening');
      void db.stats().catch(() => {});
      await once(silent, 'connection');
      // The lookup that the loss asked for finds the old address still.
      await sleep(2500);
    }
    const sent = db.transact([['add', 1, ':v', 1]]);
    await server({ dir, listen: `127.0.0.2:${port}` });
    lookup.mockResolvedValue([{ address: '127.0.0.2', family: 4 }]);
    expect(await copy.after(sent)).toEqual(sorted([[1]]));
  },
);

describe('TLS to an IP address', () => {
  const authority = certificate('authority');
  const statsOf = async (address, serverName) =>
    (await client(address, 'default', { tls: { ca: authority.cert, serverName }, retry: 0 })).stats();

  async function serverCalled(name) {
    const { cert, key } = certificate(name, authority);
    return (await server({ tls: { cert: await file(cert), key: await file(key) } })).address;
  }

  test('takes a certificate for that address', async () => {
    const address = await serverCalled('127.0.0.1');
    expect(await statsOf(address)).toMatchObject({ tx: 0 });
    await expect(statsOf(address, '127.0.0.9')).rejects.toThrow(/127.0.0.9 is not in the cert's list/);
  });

  test.each(['127.0.0.9', 'localhost', 'ip-address.invalid'])(
    'takes one for %s only if that is the serverName',
    async (name) => {
      const address = await serverCalled(name);
      await expect(statsOf(address)).rejects.toThrow(/127.0.0.1 is not in the cert's list/);
      expect(await statsOf(address, name)).toMatchObject({ tx: 0 });
    },
  );

  test('never announces the address as a name, which Node 26 refuses', async () => {
    const names = new Set();
    const SNICallback = (name, done) => (names.add(name), done(new Error('that is enough')));
    const listener = createServer({ SNICallback }).listen(0, '127.0.0.1');
    onTestFinished(() => listener.close());
    await once(listener, 'listening');
    await expect(statsOf(`127.0.0.1:${listener.address().port}`)).rejects.toThrow(/with TLS/);
    expect([...names]).toEqual(['ip-address.invalid']);
  });
});
