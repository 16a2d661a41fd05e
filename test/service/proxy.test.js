// The configuration of nginx that docs/deploy.md gives, run as it stands but for its ports and files.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { delimiter } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { signToken } from '../../dist/src/server/auth/signing.js';
import { certificate } from '../support/certificates.js';
import { Copy, sorted } from '../support/copy.js';
import { client, file, folder, server } from '../support/databases.js';
import { eventually, freePorts } from '../support/nats.js';

// Debian installs nginx where only root's PATH looks.
const env = { ...process.env, PATH: `${process.env.PATH}${delimiter}/usr/sbin` };
const version = /nginx\/([\d.]+)/.exec(spawnSync('nginx', ['-v'], { env }).stderr)?.[1];

/** Gives the address on which it will listen. */
async function nginx(upstream, { cert, key }) {
  const [dir, [port]] = [await folder(), await freePorts(1)];
  let block = /```nginx\n(.*?)```/s
    .exec(await readFile('docs/deploy.md', 'utf8'))[1]
    .replace('listen 443', `listen 127.0.0.1:${port}`)
    .replace('127.0.0.1:7411', upstream)
    .replace('/etc/factflow/cert.pem', await file(cert))
    .replace('/etc/factflow/key.pem', await file(key));
  if (version.localeCompare('1.25.1', 'en', { numeric: true }) < 0)
    block = block.replace('http2 on;', '').replace(' ssl ', ' ssl http2 ');
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (kind) => `${kind}_temp_path ${dir}/${kind};`,
  );
  const config =
    await file(`daemon off; master_process off; pid ${dir}/pid; ${process.getuid() === 0 ? 'user root;' : ''}
    events {} http { access_log off; ${paths.join(' ')} ${block} }`);
  const child = spawn('nginx', ['-p', dir, '-e', `${dir}/log`, '-c', config], { env, stdio: 'inherit' });
  const exited = once(child, 'exit');
  onTestFinished(() => (child.kill('SIGKILL'), exited));
  return `127.0.0.1:${port}`;
}

test('streams, large transactions, errors and a restart get through nginx', async ({ skip }) => {
  skip(!version, 'nginx is not installed');
  const authority = certificate('authority');
  const options = { dir: await folder(), auth: { secretFile: await file('s'.repeat(32)) } };
  const running = await server(options);
  const address = await nginx(running.address, certificate('db.example.com', authority));
  const tls = { ca: authority.cert, serverName: 'db.example.com' };
  const token = await signToken(options.auth, {
    database: '*',
    scopes: ['admin'],
    expires: Date.now() + 600_000,
  });
  const db = await eventually(() => client(address, 'default', { tls, token }));
  const copy = await Copy.of(db, '[:find ?e :where [?e :big]]');

  // It does not try again, so a stream that nginx cuts fails the test.
  const hasty = await client(address, 'default', { tls, token, retry: 0 });
  for (let e = 0; e < 30; e++) await hasty.transact([['add', e, ':small', 'x'.repeat(100_000)]]);
  expect(await copy.after(hasty.transact([['add', 1, ':big', 'x'.repeat(2e6)]]))).toEqual(sorted([[1]]));

  const typo = `[:find ?x :where [?x :name] (${'東京都'.repeat(300)} ?x)]`;
  await expect(hasty.explain(typo)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT', line: 1 });
  const stranger = await client(address, 'default', { tls, retry: 0 });
  await expect(stranger.transact([])).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });

  await running.stop();
  const sent = db.transact([['add', 2, ':big', '']]);
  await server({ ...options, listen: running.address });
  expect(await copy.after(sent)).toEqual(sorted([[1], [2]]));
});
