import { readdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Client, credentials, Metadata, status } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { connect, keyword } from 'factflow';
import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from 'jose';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { signToken } from '../../dist/src/server/auth/signing.js';
import { Tokens } from '../../dist/src/server/auth/tokens.js';
import { factflow, serve } from '../support/cli.js';
import { certificate } from '../support/certificates.js';
import { Copy, sorted } from '../support/copy.js';
import { client, file, folder, server } from '../support/databases.js';

const SECRET = 'a secret that is long enough for HS256';
const RPCS = loadSync('proto/factflow/v1/factflow.proto')['factflow.v1.FactflowService'];
const INBOX = '[:find ?text :in $ ?user :where [?m :to ?user] [?m :text ?text] (not [?m :hiden])]';

const claims = (payload, seconds = 600) =>
  new SignJWT(payload).setExpirationTime(Math.ceil(Date.now() / 1000) + seconds);
const token = (payload, { secret = SECRET, seconds } = {}) =>
  claims(payload, seconds).setProtectedHeader({ alg: 'HS256' }).sign(Buffer.from(secret));

async function guarded(options) {
  const dir = await folder();
  const { address } = await server({
    dir,
    threads: 1,
    auth: { secretFile: await file(`${SECRET}\n`) },
    ...options,
  });
  const as = async (payload, how) => client(address, payload.database, { token: await token(payload, how) });
  return { dir, address, as };
}

/** The name of the status with which an RPC ends, given an empty request. */
function statusOf(raw, method, headers) {
  const same = (bytes) => bytes;
  const call = raw.makeBidiStreamRequest(RPCS[method].path, same, same, Metadata.fromHttp2Headers(headers));
  call
    .on('error', () => {})
    .resume()
    .end(Buffer.alloc(0));
  return new Promise((resolve) => call.on('status', ({ code }) => resolve(status[code])));
}

test('every RPC needs a token that is valid, for its database, and has its scope', async () => {
  const { dir, address } = await guarded();
  const raw = new Client(address, credentials.createInsecure());
  onTestFinished(() => raw.close());
  const admin = { database: 'acme', scope: 'admin' };
  const needs = (method) =>
    /Backup|ListDatabases|DropDatabase/.test(method)
      ? 'admin'
      : /^(Query|Subscribe|List|Stats|ReadStream|DatabaseExists|Explain|Why|Impact)/.test(method)
        ? 'read'
        : 'write';
  const others = { read: 'write', write: 'read', admin: 'read write' };
  const call = async (method, bearer, database = 'acme') =>
    statusOf(raw, method, {
      'factflow-database': database,
      ...(bearer && { authorization: `Bearer ${await bearer}` }),
    });

  expect(Object.keys(RPCS).length).toBeGreaterThan(15);
  for (const method of Object.keys(RPCS)) {
    const refusals = {
      none: await call(method),
      expired: await call(method, token(admin, { seconds: -5 })),
      'wrongly signed': await call(method, token(admin, { secret: `not ${SECRET}` })),
      unsigned: await call(method, new UnsecuredJWT(admin).setExpirationTime('1h').encode()),
      endless: await call(
        method,
        new SignJWT(admin).setProtectedHeader({ alg: 'HS256' }).sign(Buffer.from(SECRET)),
      ),
      'another database': await call(method, token({ ...admin, database: 'other' })),
      'other scopes': await call(method, token({ ...admin, scope: others[needs(method)] })),
      confined: await call(method, token({ ...admin, database: 'default', views: { other: [] } }), 'default'),
      path: await call(method, token({ ...admin, database: '../acme' }), '../acme'),
    };
    expect(Object.values(refusals), method).toEqual([
      ...Array(5).fill('UNAUTHENTICATED'),
      ...Array(2).fill('PERMISSION_DENIED'),
      // A confined token reads its views on the stream, where each read is checked by itself.
      method === 'ReadStream' ? 'OK' : 'PERMISSION_DENIED',
      'INVALID_ARGUMENT',
    ]);
  }
  expect(await readdir(join(dir, 'databases'))).toEqual(['default']);
  for (const method of Object.keys(RPCS))
    expect(await call(method, token({ ...admin, scope: needs(method) })), method).toMatch(
      /^(OK|INVALID_ARGUMENT)$/,
    );
});

test("errors, stats, lists and cursors say nothing of another tenant's data", async () => {
  const { as } = await guarded();
  const [a, b] = [await as({ database: 'a', scope: 'admin' }), await as({ database: 'b', scope: 'admin' })];
  const query = '[:find ?e :where [?e :secrets]]';
  const observe = async () => [
    (await b.query(query)).warnings,
    await b.query('[:find ?e :where (secret-rules ?e)]').catch(({ message }) => message),
    await b.queryView('secret-views').catch(({ message }) => message),
    await b.listDatabases(),
    { ...(await b.stats()), work: 0, bytes: 0 },
  ];
  const before = await observe();
  await a.transact([['add', 1, ':secret', 'x']], { id: 'same' });
  await a.registerRules('[(secret-rule ?e) [?e :secret]]');
  await a.createView('secret-view', query);
  const { cursor } = await Copy.of(a, query);
  const { work, bytes } = await b.stats();
  await a.query('[:find ?e :where (secret-rule ?e)]');
  expect(await b.stats()).toMatchObject({ work, bytes });
  expect(await observe()).toEqual(before);
  await expect(b.subscribe(query, { after: cursor }).next()).rejects.toThrow(
    /^the cursor is from another history/,
  );
  expect(await b.transact([], { id: 'same' })).toEqual({ tx: 1 });
});

test('a token that is confined to a view sees only the rows of its arguments', async () => {
  const { as } = await guarded();
  const admin = await as({ database: 'mail', scope: 'admin' });
  await admin.createView('inbox', INBOX);
  await admin.createView('drafts', '[:find ?text :where [_ :text ?text]]');
  const confined = (user) => as({ database: 'mail', scope: 'read', views: { inbox: [user], draft: [] } });
  const [ana, ben] = [await confined('ana'), await confined({ keyword: ':ben' })];
  const copies = [
    new Copy(ana.subscribeView('inbox')),
    new Copy(ben.subscribeView('inbox', { args: [keyword(':ben')] })),
  ];
  for (const copy of copies) expect((await copy.next()).warnings).toEqual([]);
  const commit = admin.transact([
    { ':db/id': 1, ':to': 'ana', ':text': 'for ana' },
    { ':db/id': 2, ':to': keyword('ben'), ':text': 'for ben' },
  ]);
  expect(await Promise.all(copies.map((copy) => copy.after(commit)))).toEqual([
    sorted([['for ana']]),
    sorted([['for ben']]),
  ]);
  expect(await ana.queryView('inbox')).toMatchObject({ rows: [['for ana']], warnings: [] });
  expect(await admin.stats()).toMatchObject({ dataflows: 2 });
  await Promise.all(
    [
      ana.queryView('inbox', { args: ['ben'] }),
      ana.queryView('drafts'),
      ana.queryView('inbox', { with: [['add', 2, ':to', 'ana']] }),
      ana.query(INBOX, { args: ['ana'] }),
    ].map((call) => expect(call).rejects.toMatchObject({ code: 'PERMISSION_DENIED' })),
  );
  const reader = await as({ database: 'mail', scope: 'read' });
  const whatIf = await reader.queryView('drafts', { with: [['retractEntity', 1]] });
  expect(whatIf.rows).toEqual([['for ben']]);
  await expect(ana.queryView('draft')).rejects.toMatchObject({
    code: 'NOT_FOUND',
    message: expect.not.stringContaining('drafts'),
  });
  await expect(ben.subscribeView('inbox', { after: copies[0].cursor }).next()).rejects.toMatchObject({
    code: 'OUT_OF_RANGE',
  });
});

test('a large integer in a token is exact or refused, and never rounded to another user', async () => {
  const { as } = await guarded();
  const admin = await as({ database: 'mail', scope: 'admin' });
  await admin.createView('inbox', INBOX);
  await admin.transact(
    [0n, 1n].map((n) => ({ ':db/id': Number(n), ':to': 2n ** 53n + n, ':text': `for ${n}` })),
  );
  const inboxOf = async (user) =>
    (await as({ database: 'mail', scope: 'read', views: { inbox: [user] } })).queryView('inbox');
  expect((await inboxOf({ integer: '9007199254740993' })).rows).toEqual([['for 1']]);
  await expect(inboxOf(JSON.parse('9007199254740993'))).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  const flags = ['--auth-secret-file', await file(SECRET), '--database', 'mail', '--scope', 'read'];
  expect(factflow('token', ...flags, '--view', 'inbox=[9007199254740993]')).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('{"integer": "DIGITS"}'),
  });
});

test('keys can be replaced and withdrawn while the server runs', async () => {
  const clock = vi.spyOn(performance, 'now').mockReturnValue(0);
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => vi.restoreAllMocks());
  const pairs = [await generateKeyPair('ES256'), await generateKeyPair('ES256')];
  const keys = await Promise.all(pairs.map(({ publicKey }) => exportJWK(publicKey)));
  const signed = await Promise.all(
    pairs.map(({ privateKey }) =>
      claims({ database: 'a', scope: 'read' }).setProtectedHeader({ alg: 'ES256' }).sign(privateKey),
    ),
  );
  const jwksFile = await file(JSON.stringify({ keys: [keys[0]] }));
  const tokens = await Tokens.load({ jwksFile });
  const acceptedWith = async (content) => {
    await writeFile(jwksFile, content);
    clock.mockReturnValue(performance.now() + 6000);
    const accepted = [];
    for (const each of signed)
      accepted.push(
        await tokens.grantOf(`Bearer ${each}`).then(
          () => true,
          () => false,
        ),
      );
    return accepted;
  };
  expect(await acceptedWith(JSON.stringify({ keys }))).toEqual([true, true]);
  expect(await acceptedWith('{"keys": [,]}')).toEqual([true, true]);
  expect(warn.mock.calls).toEqual([
    [expect.stringMatching(/earlier keys are still accepted/), 'FactflowWarning'],
  ]);
  expect(await acceptedWith('{"keys": []}')).toEqual([false, false]);
});

test('an expiry ends open streams, unless the client can get a new token', async () => {
  const { address } = await guarded();
  const payload = { database: 'default', scope: 'read write' };
  const [brief, lasting] = [await token(payload, { seconds: 4 }), await token(payload)];
  let current = brief;
  const [once, renewing] = [
    await client(address, 'default', { token: brief }),
    await client(address, 'default', { token: () => current }),
  ];
  const query = '[:find ?e :where [?e :a]]';
  const [ending, going] = [await Copy.of(once, query, { progress: false }), await Copy.of(renewing, query)];
  await renewing.transact([]);
  current = lasting;
  let committed = 1;
  const writing = (async () => {
    for (;;) await once.transact([]).then(() => committed++);
  })();
  for (const call of [ending.next(), writing].map((each) => each.catch((error) => error)))
    expect(await call).toMatchObject({ code: 'UNAUTHENTICATED', reason: 'TOKEN_EXPIRED' });
  expect(await going.after(renewing.transact([['add', 1, ':a', 1]]))).toEqual(sorted([[1]]));
  expect(going.tx, 'no transaction committed without its answer').toBe(committed + 1);
});

test('tokens can be checked against a set of public keys', async () => {
  const [own, other] = [await generateKeyPair('ES256'), await generateKeyPair('ES256')];
  const keys = JSON.stringify({ keys: [await exportJWK(own.publicKey)] });
  const { address } = await guarded({ auth: { jwksFile: await file(`\ufeff${keys}`) } });
  const statsWith = async (key, alg) => {
    const signed = await claims({ database: '*', scope: ['read'] })
      .setProtectedHeader({ alg })
      .sign(key);
    return (await client(address, 'any', { token: signed })).stats();
  };
  expect(await statsWith(own.privateKey, 'ES256')).toMatchObject({ tx: 0 });
  await expect(statsWith(other.privateKey, 'ES256')).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
  await expect(statsWith(Buffer.from(keys), 'HS256')).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
  await expect(server({ auth: { jwksFile: await file('{}') } })).rejects.toThrow(/is not a JSON Web Key Set/);
  await expect(server({ auth: { secretFile: await file('\r\n') } })).rejects.toThrow(/is empty/);
});

test('a secret is the same however an editor saved it', async () => {
  const { address } = await guarded();
  const utf16 = Buffer.from(`\ufeff${SECRET}\r\n`, 'utf16le');
  for (const content of [SECRET, `\ufeff${SECRET}\r\n`, utf16, Buffer.from(utf16).swap16()]) {
    const signed = await signToken(
      { secretFile: await file(content) },
      {
        database: 'default',
        scopes: ['read'],
        expires: Date.now() + 60_000,
      },
    );
    expect(await (await client(address, 'default', { token: signed })).stats()).toMatchObject({ tx: 0 });
  }
});

test('the command prints tokens, and lists and drops databases with them', async () => {
  const secret = await file(SECRET);
  const { address } = await serve(
    '--dir',
    await folder(),
    '--auth-secret-file',
    secret,
    '--limit',
    'acme:resultRows=1',
  );
  const print = (...flags) => factflow('token', '--auth-secret-file', secret, ...flags).stdout;
  const db = await client(address, 'acme', { token: print('--database', 'acme', '--scope', 'read,write') });
  await db.createView('inbox', INBOX);
  await db.transact([{ ':db/id': 1, ':to': ['ana', 'ben'], ':text': 'hello' }]);
  await expect(db.query('[:find ?u :where [_ :to ?u]]')).rejects.toThrow(/resultRows/);
  const ana = await client(address, 'acme', {
    token: print('--database', 'acme', '--scope', 'read', '--view', 'inbox=["ana"]'),
  });
  expect((await ana.queryView('inbox')).rows).toEqual([['hello']]);
  const flags = [
    '--address',
    address,
    '--token',
    print('--database', '*', '--scope', 'admin', '--expires', '5m'),
  ];
  expect(factflow('databases', 'list', ...flags).stdout).toBe('acme\tloaded\ndefault\tloaded\n');
  expect(factflow('databases', 'drop', 'acme', ...flags).stdout).toBe('dropped acme\n');
  expect(factflow('databases', '--address', address)).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/needs a token/),
  });
});

describe('TLS', () => {
  const [authority, stranger] = [certificate('authority'), certificate('stranger')];
  const [own, user] = [certificate('factflow.test', authority), certificate('user', authority)];
  const trusting = { ca: authority.cert, serverName: own.name };
  const files = async () => ({ cert: await file(own.cert), key: await file(own.key) });
  const statsWith = async (address, tls) => (await client(address, 'default', { tls, retry: 0 })).stats();

  test('a client checks the server, and cannot do without', async () => {
    const { address } = await server({ tls: await files() });
    expect(await statsWith(address, trusting)).toMatchObject({ tx: 0 });
    await expect(statsWith(address, { ...trusting, ca: stranger.cert })).rejects.toThrow(/with TLS: .*verif/);
    await expect(statsWith(address, false)).rejects.toMatchObject({ code: 'UNAVAILABLE' });
    await expect(connect({ address, tls: { ca: 'ca.pem' } })).rejects.toThrow(/contents of a PEM file/);
    await expect(server({ tls: { ...(await files()), key: await file(user.key) } })).rejects.toThrow(
      /TLS files/,
    );
  });

  test('a server checks its clients', async () => {
    const { address } = await server({ tls: { ...(await files()), clientCa: await file(authority.cert) } });
    expect(await statsWith(address, { ...trusting, cert: user.cert, key: user.key })).toMatchObject({
      tx: 0,
    });
    for (const tls of [trusting, { ...trusting, cert: stranger.cert, key: stranger.key }])
      await expect(statsWith(address, tls)).rejects.toMatchObject({ code: 'UNAVAILABLE' });
  });
});
