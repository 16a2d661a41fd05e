// Tokens as identity providers make them, and keys that are fetched from one.
import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { SignJWT } from 'jose';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { Tokens } from '../../dist/src/server/auth/tokens.js';
import { factflow, serve } from '../support/cli.js';
import { client, file } from '../support/databases.js';
import { times } from '../support/random.js';

const [OK, REFUSED] = ['accepted', 'UNAUTHENTICATED'];
const [COOLDOWN, REFRESH] = [5001, 300_001];
const now = () => Math.floor(Date.now() / 1000);

afterEach(() => vi.restoreAllMocks());

function keyNamed(kid, type = 'ec', options = { namedCurve: 'P-256' }) {
  const { publicKey, privateKey } = generateKeyPairSync(type, options);
  const sign = (claims, header) =>
    new SignJWT({ database: 'default', scope: 'read', exp: now() + 600, ...claims })
      .setProtectedHeader({ alg: 'ES256', kid, ...header })
      .sign(privateKey);
  return { jwk: { ...publicKey.export({ format: 'jwk' }), kid }, privateKey, sign };
}

const [first, second] = [keyNamed('first'), keyNamed('second')];

/** Serves its `keys` on loopback, unless `answer` is set. */
async function provider(...keys) {
  const state = { keys, fetches: 0 };
  const http = createServer((_, response) => {
    state.fetches++;
    if (state.answer) state.answer(response);
    else response.end(JSON.stringify({ keys: state.keys.map(({ jwk }) => jwk) }));
  });
  await once(http.listen(0, '127.0.0.1'), 'listening');
  const close = () => http.close().closeAllConnections();
  onTestFinished(close);
  return Object.assign(state, { close, url: `http://127.0.0.1:${http.address().port}/keys` });
}

const withStatus = (status, headers) => (response) => response.writeHead(status, headers).end();

/** The checks of a server, on a clock that moves only by `pass`. */
async function verifier(options) {
  const clock = vi.spyOn(performance, 'now').mockReturnValue(0);
  const warnings = [];
  vi.spyOn(process, 'emitWarning').mockImplementation((message) => warnings.push(message));
  const tokens = await Tokens.load(options);
  const grantOf = async (token) => tokens.grantOf(`Bearer ${await token}`);
  return {
    warnings,
    grantOf,
    pass: (ms) => clock.mockReturnValue(performance.now() + ms),
    outcomeOf: (token) =>
      grantOf(token).then(
        () => OK,
        ({ code, reason }) => reason ?? code,
      ),
  };
}

test.each([
  [{}, OK],
  [{ aud: ['billing', 'factflow'] }, OK],
  [{ aud: 'billing' }, REFUSED],
  [{ aud: undefined }, REFUSED],
  [{ iss: 'other' }, REFUSED],
  [{ iss: undefined }, REFUSED],
])('issuer and audience are checked, whichever key fits: %o', async (claims, outcome) => {
  const { url } = await provider(second, first);
  const { outcomeOf } = await verifier({ jwksUrl: url, issuer: 'idp', audience: 'factflow' });
  for (const kid of ['first', undefined])
    expect(await outcomeOf(first.sign({ iss: 'idp', aud: 'factflow', ...claims }, { kid }))).toBe(outcome);
});

test('scp stands in for scope, as a list or a string', async () => {
  const { grantOf } = await verifier({ jwksUrl: (await provider(first)).url });
  for (const scp of [['read', 'write'], 'read write'])
    expect((await grantOf(first.sign({ scope: undefined, scp }))).scopes).toEqual(['read', 'write']);
  expect((await grantOf(first.sign({ scope: 'read', scp: 'admin' }))).scopes).toEqual(['read']);
  await expect(grantOf(first.sign({ scope: undefined }))).rejects.toMatchObject({
    code: REFUSED,
    message: 'the token is not valid: it needs the claims database and scope (or scp)',
  });
});

test('nbf has 30 seconds of leeway, and exp has none', async () => {
  const { outcomeOf } = await verifier({ jwksUrl: (await provider(first)).url });
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => vi.useRealTimers());
  const claims = [{ nbf: now() + 30 }, { nbf: now() + 31 }, { exp: now() + 1 }, { exp: now() }];
  const outcomes = await Promise.all(claims.map((each) => outcomeOf(first.sign(each))));
  expect(outcomes).toEqual([OK, REFUSED, OK, 'TOKEN_EXPIRED']);
});

test('a new key is fetched for its first token, and a withdrawn one lasts until the next refresh', async () => {
  const idp = await provider(first);
  const { outcomeOf, pass } = await verifier({ jwksUrl: idp.url });
  const old = await first.sign();
  pass(COOLDOWN);
  expect([await outcomeOf(old), idp.fetches]).toEqual([OK, 1]);
  idp.keys = [first, second];
  const outcomes = await Promise.all(times(20, (jti) => outcomeOf(second.sign({ jti }))));
  expect([outcomes, idp.fetches]).toEqual([times(20, () => OK), 2]);
  idp.keys = [second];
  expect(await outcomeOf(old)).toBe(OK);
  pass(REFRESH);
  expect([await outcomeOf(old), idp.fetches]).toEqual([REFUSED, 3]);
});

test.each(['first', undefined])('a new key is also found if its kid is %s', async (kid) => {
  const idp = await provider(first, second);
  const { outcomeOf, pass } = await verifier({ jwksUrl: idp.url });
  const successor = keyNamed(kid);
  idp.keys = [successor, second];
  pass(COOLDOWN);
  expect(await outcomeOf(successor.sign())).toBe(OK);
});

test.each([
  ['up', undefined],
  ['down', withStatus(503)],
])('unknown keys cause one fetch in five seconds while the provider is %s', async (_, answer) => {
  const idp = await provider(first);
  const { outcomeOf, pass } = await verifier({ jwksUrl: idp.url });
  idp.answer = answer;
  const unknown = (i) => outcomeOf(second.sign({}, { kid: `unknown-${i}` }));
  for (const fetches of [1, 2, 3]) {
    const outcomes = await Promise.all(times(20, unknown));
    for (let i = 0; i < 5; i++) outcomes.push(await unknown(i));
    expect([new Set(outcomes), idp.fetches]).toEqual([new Set([REFUSED]), fetches]);
    pass(COOLDOWN);
  }
});

test.each([
  [/HTTP status 500/, withStatus(500)],
  [/HTTP status 302/, withStatus(302, { location: '/elsewhere' })],
  [/it is not JSON/, (response) => response.end('<html>')],
  [/larger than 1 MiB/, (response) => response.end(' '.repeat(2 ** 20 + 1))],
  [/cannot fetch/, (response) => response.destroy()],
])('the keys outlast an outage, which is reported once: %s', async (cause, answer) => {
  const idp = await provider(first);
  const { outcomeOf, pass, warnings } = await verifier({ jwksUrl: `${idp.url}?key=MARKED` });
  idp.answer = answer;
  for (const fetches of [2, 3]) {
    pass(REFRESH);
    expect([await outcomeOf(first.sign()), idp.fetches]).toEqual([OK, fetches]);
  }
  expect(warnings).toEqual([expect.stringMatching(cause)]);
  expect(warnings[0]).not.toContain('MARKED');
});

test('a provider that does not answer keeps no call with a known key waiting for it', async () => {
  const idp = await provider(first);
  const { outcomeOf, pass } = await verifier({ jwksUrl: idp.url });
  const asked = new Promise((resolve) => (idp.answer = resolve));
  pass(REFRESH);
  expect(await outcomeOf(first.sign())).toBe(OK);
  const waiting = outcomeOf(second.sign());
  (await asked).end(JSON.stringify({ keys: [second.jwk] }));
  expect([await waiting, idp.fetches]).toEqual([OK, 2]);
});

test('a server starts during an outage, and asks callers to come back', async () => {
  const idp = await provider(first);
  idp.answer = withStatus(503);
  const { outcomeOf, pass, warnings } = await verifier({ jwksUrl: idp.url });
  expect(warnings).toEqual([expect.stringMatching(/no token is accepted yet.*503/)]);
  idp.answer = undefined;
  expect([await outcomeOf(first.sign()), idp.fetches]).toEqual(['UNAVAILABLE', 1]);
  pass(COOLDOWN);
  expect(await outcomeOf(first.sign())).toBe(OK);
  idp.close();
  expect((await verifier({ jwksUrl: idp.url })).warnings).toEqual([expect.stringMatching(/cannot fetch/)]);
});

test('a URL that is wrong or not safe stops the start', async () => {
  const idp = await provider(first);
  idp.answer = withStatus(404);
  await expect(Tokens.load({ jwksUrl: idp.url })).rejects.toThrow(/HTTP status 404/);
  const fetch = vi.spyOn(globalThis, 'fetch').mockImplementation(async () => Response.json({ keys: [] }));
  for (const jwksUrl of ['http://idp.test/', 'http://127.0.0.1.test/', 'https://a:b@idp.test/', 'keys.json'])
    await expect(Tokens.load({ jwksUrl })).rejects.toThrow(/must be https/);
  expect(fetch).not.toHaveBeenCalled();
  for (const jwksUrl of ['https://idp.test/', 'http://localhost/', 'http://[::1]:8080/'])
    await Tokens.load({ jwksUrl });
  expect(fetch).toHaveBeenCalledTimes(3);
});

test('the command makes tokens for a server that has a URL, an issuer and an audience', async () => {
  const [rsa, edwards] = [keyNamed('rsa', 'rsa', { modulusLength: 2048 }), keyNamed('ed', 'ed25519', {})];
  const parties = ['--auth-issuer', 'idp', '--auth-audience', 'factflow'];
  const { url } = await provider(first, second, rsa, edwards);
  const { address } = await serve('--log-level', 'error', '--auth-jwks-url', url, ...parties);
  const print = async (key, ...flags) =>
    factflow('token', '--auth-key-file', await file(key), '--database', '*', '--scope', 'read', ...flags);
  const statsWith = async ({ stdout: token }) => (await client(address, 'default', { token })).stats();
  const pem = ({ privateKey }) => privateKey.export({ format: 'pem', type: 'pkcs8' });
  const jwk = JSON.stringify({ ...rsa.privateKey.export({ format: 'jwk' }), kid: 'rsa', alg: 'PS256' });
  for (const key of [pem(second), pem(rsa), pem(edwards), jwk])
    expect(await statsWith(await print(key, ...parties))).toMatchObject({ tx: 0 });
  await expect(statsWith(await print(jwk, '--auth-issuer', 'idp'))).rejects.toThrow(/"aud" claim/);
  expect((await print(JSON.stringify(rsa.jwk))).stderr).toMatch(/is not a private key/);
  expect(factflow('token', '--database', '*', '--scope', 'read').status).toBe(2);
  expect(factflow('serve', '--listen', '127.0.0.1:0', ...parties).status).toBe(2);
});
