// The settings that hosted and hardened installations of NATS have.
import { writeFile } from 'node:fs/promises';
import { expect, onTestFinished, test } from 'vitest';
import { certificate } from '../support/certificates.js';
import { factflow, serve } from '../support/cli.js';
import { client, file, server } from '../support/databases.js';
import { eventually, hasNats, NatsCluster } from '../support/nats.js';

const MIB = 2 ** 20;
const add = (e, n = 0) => [['add', e, ':n', n]];
const refusalOf = (...flags) => factflow('serve', '--listen', '127.0.0.1:0', ...flags).stderr;

async function oneNats(options) {
  const nats = await NatsCluster.start(1, options);
  onTestFinished(() => nats.stop());
  return nats;
}

/** Its account B has no JetStream. */
const natsWith = (limits) =>
  oneNats({
    settings: `no_auth_user: a
      accounts {
        A { jetstream { ${limits} }, users: [{ user: a, password: a }] }
        B { users: [{ user: b, password: b }] }
      }`,
  });

/** The `max_bytes` of each stream, in the order of their names: the bucket, the catalogue, the log. */
async function sizesIn(nats) {
  const streams = await nats.manager.streams.list().next();
  return streams
    .sort((a, b) => (a.config.name < b.config.name ? -1 : 1))
    .map(({ config }) => config.max_bytes);
}

test.each([
  ['', [], [-1, -1, -1]],
  ['', ['--log-max-bytes', '8MiB'], [8 * MIB, 8 * MIB, 8 * MIB]],
  ['max_bytes_required: true', [], [1024 * MIB, 16 * MIB, 1024 * MIB]],
  [`max_bytes_required: true, max_file: ${500 * MIB}`, [], [50 * MIB, 16 * MIB, 50 * MIB]],
  [`max_bytes_required: true, disk_max_stream_bytes: ${40 * MIB}`, [], [40 * MIB, 16 * MIB, 40 * MIB]],
])('the catalogue, a log and its bucket are made under { %s } with %j', async (limits, flags, sizes) => {
  const nats = await natsWith(limits);
  const { address } = await serve(
    '--log',
    nats.url,
    '--log-level',
    'error',
    '--checkpoint-bytes',
    '1',
    ...flags,
  );
  const db = await client(address);
  let e = 0;
  await eventually(async () => (await db.transact(add(e++))) && (await sizesIn(nats)).length === 3);
  expect(await sizesIn(nats)).toEqual(sizes);
});

// A refusal that had been tried again until patience ran out would be UNAVAILABLE.
test('a database past max_streams is refused by that name, and is made once there is room', async () => {
  const { address } = await server({ nats: (await natsWith('max_streams: 2')).options() });
  const [a, b] = [await client(address, 'a'), await client(address, 'b')];
  await a.transact(add(1));
  await expect(b.transact(add(1))).rejects.toMatchObject({
    code: 'RESOURCE_EXHAUSTED',
    message: expect.stringContaining('max_streams'),
  });
  expect(await a.transact(add(2))).toEqual({ tx: 2 });
  await a.dropDatabase();
  expect(await b.transact(add(1))).toEqual({ tx: 1 });
});

test.each([
  ['max_file', `max_file: ${MIB}`, { maxBytes: 2 * MIB }, 'RESOURCE_EXHAUSTED'],
  ['disk_max_stream_bytes', `disk_max_stream_bytes: ${MIB}`, { maxBytes: 2 * MIB }, 'RESOURCE_EXHAUSTED'],
  ['enable jetstream', '', { user: 'b', password: 'b' }, 'FAILED_PRECONDITION'],
  ['--log-replicas', '', { replicas: 3 }, 'FAILED_PRECONDITION'],
  ['--log-prefix', '', { prefix: 'taken' }, 'FAILED_PRECONDITION'],
])('a start that NATS will always refuse says: %s', async (name, limits, options, code) => {
  const nats = await natsWith(limits);
  await nats.manager.streams.add({ name: 'other', subjects: ['taken.>'], storage: 'memory' });
  await expect(server({ nats: { ...nats.options(), ...options } })).rejects.toMatchObject({
    code,
    message: expect.stringContaining(name),
  });
});

test.for([true, false])('TLS needs no flag for handshake_first: %s', async (handshakeFirst, { skip }) => {
  skip(handshakeFirst && !hasNats('2.10.4'), 'handshake_first needs nats-server 2.10.4 or later');
  const authority = certificate('authority');
  const own = certificate('127.0.0.1', authority);
  const [ca, cert, key] = await Promise.all([authority.cert, own.cert, own.key].map(file));
  const nats = await oneNats({
    settings: `tls { cert_file: "${cert}", key_file: "${key}", ${handshakeFirst ? 'handshake_first: true' : ''} }`,
    access: { tls: { ca: authority.cert, handshakeFirst, checkServerIdentity: () => undefined } },
  });
  const db = await client(
    (await serve('--log', nats.url, '--log-level', 'error', '--log-tls-ca', ca)).address,
  );
  expect(await db.transact(add(1))).toEqual({ tx: 1 });
  await nats.kill('nats-0').then(() => nats.revive('nats-0'));
  expect(await db.transact(add(2))).toEqual({ tx: 2 });
  expect(refusalOf('--log', nats.url.replace('nats:', 'tls:'))).toMatch(
    /cannot connect to NATS.*certificate/,
  );
  expect(refusalOf('--log', nats.url)).toMatch(handshakeFirst ? /write tls:/ : /certificate/);
  const other = certificate('127.0.0.9', authority);
  await Promise.all([writeFile(cert, other.cert), writeFile(key, other.key)]);
  await nats.kill('nats-0').then(() => nats.revive('nats-0'));
  await eventually(() => nats.manager.getAccountInfo());
  expect(refusalOf('--log', nats.url, '--log-tls-ca', ca)).toMatch(/127.0.0.1 is not in the cert's list/);
});
