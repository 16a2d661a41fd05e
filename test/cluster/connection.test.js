// A server and its way to NATS: credentials, TLS, and what it does without one.
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { Client, credentials } from '@grpc/grpc-js';
import { credsAuthenticator, nkeyAuthenticator, nkeys } from '@nats-io/transport-node';
import { expect, onTestFinished, test } from 'vitest';
import { certificate } from '../support/certificates.js';
import { factflow, serve } from '../support/cli.js';
import { Copy } from '../support/copy.js';
import { client, file, folder, server } from '../support/databases.js';
import { eventually, NatsCluster } from '../support/nats.js';
import { credsOf, operated } from '../support/nats-operator.js';

const ALL = '[:find ?e :where [?e :n _]]';
const add = (e, n = 0) => [['add', e, ':n', n]];

async function oneNats(options) {
  const nats = await NatsCluster.start(1, options);
  onTestFinished(() => nats.stop());
  return nats;
}

async function commitsWith(...flags) {
  const { address } = await serve('--log-level', 'error', ...flags);
  return (await client(address)).transact(add(1));
}

const refusalOf = (...flags) => factflow('serve', '--listen', '127.0.0.1:0', ...flags);

function isHealthy(address) {
  const [channel, same] = [new Client(address, credentials.createInsecure()), (bytes) => bytes];
  return new Promise((resolve, reject) => {
    const answered = (error, bytes) => (error ? reject(error) : resolve(bytes[1] === 1));
    channel.makeUnaryRequest('/grpc.health.v1.Health/Check', same, same, Buffer.alloc(0), answered);
  }).finally(() => channel.close());
}

test('a server that is cut off refuses writes, is unhealthy, and recovers by itself', async () => {
  const nats = await oneNats();
  const { address } = await server({ nats: nats.options() });
  const [hasty, patient] = [await client(address, 'default', { retry: 0 }), await client(address)];
  const [dropped, kept] = [await Copy.of(hasty, ALL), await Copy.of(patient, ALL)];
  await dropped.after(hasty.transact(add(1)));
  expect(await isHealthy(address)).toBe(true);
  await nats.kill('nats-0');
  await eventually(async () => !(await isHealthy(address)));
  const cutOff = { code: 'UNAVAILABLE', message: expect.stringMatching(/cut off from the log/) };
  for (const call of [() => hasty.transact(add(2)), () => hasty.query(ALL), () => dropped.next()])
    await expect(call()).rejects.toMatchObject(cutOff);
  const waiting = patient.transact(add(3));
  await nats.revive('nats-0');
  expect(await kept.after(waiting)).toEqual(['[ 1 ]', '[ 3 ]']);
  expect(await isHealthy(address)).toBe(true);
});

test('a full log refuses a write for certain, and can still be read', async () => {
  const [nats] = [await oneNats()];
  const log = nats.options();
  const db = await client((await server({ nats: log })).address);
  await db.transact(add(1));
  const { config } = await nats.logOf(log.prefix, 'default');
  await nats.manager.streams.update(config.name, { max_bytes: 400_000 });
  await expect(db.transact(add(2, 'x'.repeat(600_000)))).rejects.toMatchObject({ reason: 'WRITE_FAILED' });
  await nats.manager.streams.update(config.name, { max_bytes: -1 });
  expect(await db.transact(add(3))).toEqual({ tx: 2 });
  expect((await db.stats()).facts).toBe(2);
});

test('a small limit on payloads only makes more messages', async () => {
  const nats = await oneNats({ settings: 'max_payload: 8192' });
  const log = nats.options();
  const [a, b] = await Promise.all([0, 1].map(async () => client((await server({ nats: log })).address)));
  await a.transact(add(1, 'x'.repeat(100_000)));
  expect((await b.query('[:find ?n :where [1 :n ?s] [(count ?s) ?n]]')).rows).toEqual([[100_000]]);
});

test('a password is taken from a file or the URL, and no error shows it', async () => {
  const { url } = await oneNats({
    settings: 'authorization { user: ann, password: "p@ss word" }',
    access: { user: 'ann', pass: 'p@ss word' },
  });
  const password = await file('\ufeffp@ss word\r\n');
  expect(await commitsWith('--log', url, '--log-user', 'ann', '--log-password-file', password)).toEqual({
    tx: 1,
  });
  expect(await commitsWith('--log', url.replace('//', '//ann:p%40ss%20word@'))).toEqual({ tx: 2 });
  for (const [given, status, message] of [
    [url, 1, /Authorization/],
    ['http://x', 2, /nats:\/\/HOST/],
  ]) {
    const refused = refusalOf('--log', given.replace('//', '//ann:MARKED@'));
    expect(refused).toMatchObject({ status, stderr: expect.stringMatching(message) });
    expect(refused.stderr).not.toContain('MARKED');
  }
});

test('an NKey and certificates on both sides are used', async () => {
  const [authority, key] = [certificate('authority'), nkeys.createUser()];
  const [own, user] = [certificate('127.0.0.1', authority), certificate('user', authority)];
  const [ca, cert, certKey] = await Promise.all([authority.cert, own.cert, own.key].map(file));
  const { url } = await oneNats({
    settings: `authorization { users: [{ nkey: ${key.getPublicKey()} }] }
      tls { cert_file: "${cert}", key_file: "${certKey}", ca_file: "${ca}", verify: true }`,
    access: {
      authenticator: nkeyAuthenticator(key.getSeed()),
      tls: { ca: authority.cert, cert: user.cert, key: user.key, checkServerIdentity: () => undefined },
    },
  });
  const flags = ['--log', url, '--log-creds-file', await file(key.getSeed())];
  flags.push('--log-tls-cert', await file(user.cert), '--log-tls-key', await file(user.key));
  expect(refusalOf(...flags).stderr).toMatch(/cannot connect to NATS.*certificate/);
  expect(await commitsWith(...flags, '--log-tls-ca', ca)).toEqual({ tx: 1 });
});

test('a .creds file logs in where an operator has signed the accounts', async () => {
  const { settings, account } = operated();
  const creds = credsOf(account);
  const { url } = await oneNats({
    settings,
    access: { authenticator: credsAuthenticator(Buffer.from(creds)) },
  });
  for (const [i, text] of [creds, `\ufeff${creds.replaceAll('\n', '\r\n')}`].entries())
    expect(await commitsWith('--log', url, '--log-creds-file', await file(text))).toEqual({ tx: i + 1 });
  const stranger = await file(credsOf(nkeys.createAccount()));
  expect(refusalOf('--log', url, '--log-creds-file', stranger).stderr).toMatch(/Authorization/);
});

test('a server with one NATS server of three left is unhealthy', async () => {
  const nats = await NatsCluster.start();
  onTestFinished(() => nats.stop());
  const log = nats.options();
  const { address } = await server({ nats: log });
  const { leader } = (await nats.manager.streams.info(log.prefix)).cluster;
  for (const { name } of nats.nodes) if (name !== leader) await nats.kill(name);
  await eventually(async () => !(await isHealthy(address)));
  await expect((await client(address, 'default', { retry: 0 })).transact(add(1))).rejects.toThrow(
    /replicas are away/,
  );
});

test('if NATS loses all its data, no server passes for empty, and none deletes its checkpoints', async () => {
  const [nats, dir] = [await oneNats(), await folder()];
  const log = nats.options();
  const running = await server({ nats: log, dir });
  const db = await client(running.address, 'default', { retry: 0 });
  await db.transact(add(1));
  await nats
    .kill('nats-0')
    .then(() => nats.wipe('nats-0'))
    .then(() => nats.revive('nats-0'));
  await eventually(() => server({ nats: log }));
  await eventually(() =>
    db.stats().then(expect.unreachable, ({ message }) => message.includes('has lost its data')),
  );
  await running.stop();
  await expect(server({ nats: log, dir })).rejects.toThrow('NATS has lost its data');
  await expect(server({ dir })).rejects.toThrow('give --log');
  expect(await readdir(join(dir, 'replicas', 'default'))).toHaveLength(1);
});

test('a NATS user who lacks a permission is told at once', async () => {
  const permissions = '{ publish: { deny: "factflow.>" } }';
  const { url } = await oneNats({
    settings: `authorization { users: [{ user: ann, password: x, permissions: ${permissions} }] }`,
    access: { user: 'ann', pass: 'x' },
  });
  expect(refusalOf('--log', url.replace('//', '//ann:x@')).stderr).toMatch(
    /lacks a permission.*factflow.cluster/,
  );
});
