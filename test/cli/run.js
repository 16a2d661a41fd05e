import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { Command, CommanderError } from 'commander';
import { onTestFinished } from 'vitest';
import { addCommands } from '../../dist/src/cli/catalog.js';
import { Terminal } from '../../dist/src/cli/output/terminal.js';
import { MAIN } from '../support/cli.js';
import { client, sharedServer } from '../support/databases.js';

/** A stream that keeps what is written to it as `text`. */
export function sink(properties) {
  const stream = new Writable({ write: (chunk, _, done) => ((stream.text += chunk), done()) });
  return Object.assign(stream, { text: '' }, properties);
}

/** With a window, such as `{ columns: 40, rows: 10 }`, its output is a screen. */
export function terminalOf(window) {
  const [out, err] = [sink(window && { isTTY: true, ...window }), sink()];
  return { terminal: new Terminal(out, err), out, err };
}

let databases = 0;

/** A new database, and the means to run commands on it in this process. */
export async function workbench(window) {
  const [address, name] = [await sharedServer(), `commands-${databases++}`];
  const flags = ['--address', address, '--database', name];
  const attempt = async (...args) => {
    const { terminal, out, err } = terminalOf(window);
    const program = new Command()
      .exitOverride()
      .configureOutput({ writeErr: (message) => err.write(message) });
    await addCommands(program, terminal, args);
    const status = await program.parseAsync([...args, ...flags], { from: 'user' }).then(
      () => 0,
      (error) => (error instanceof CommanderError ? 2 : (terminal.report(error), 1)),
    );
    return { status, stdout: out.text, stderr: err.text };
  };
  const run = async (...args) => {
    const { status, stdout, stderr } = await attempt(...args);
    if (status !== 0) throw new Error(stderr);
    return stdout;
  };
  return { db: await client(address, name), flags, attempt, run };
}

/** Runs the command in a process of its own. */
export function start(args, input = '') {
  const child = spawn(process.execPath, [MAIN, ...args]);
  onTestFinished(() => child.kill('SIGKILL'));
  child.stdin.end(input);
  const ended = Promise.all([once(child, 'exit'), text(child.stderr)]);
  return { child, ended: ended.then(([[status], stderr]) => ({ status, stderr })) };
}

/** A loopback address on which nothing listens. */
export async function unusedAddress() {
  const listener = createServer().listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const address = `127.0.0.1:${listener.address().port}`;
  await once(listener.close(), 'close');
  return address;
}

export const lines = (...all) => all.map((line) => `${line}\n`).join('');

export const REACH = '[(reach ?a ?b) [?a :flight ?b]] [(reach ?a ?c) (reach ?a ?b) [?b :flight ?c]]';
export const FROM_ZRH = '[:find ?to :where (reach "ZRH" ?to) :order-by ?to]';

export async function withFlights(db) {
  await db.registerRules(REACH);
  await db.transact([
    ['add', 'ZRH', ':flight', 'LHR'],
    ['add', 'LHR', ':flight', 'JFK'],
  ]);
}
