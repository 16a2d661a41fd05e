import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export const MAIN = fileURLToPath(new URL('../../dist/src/cli/main.js', import.meta.url));

/** Runs the command to its end. */
export const factflow = (...args) =>
  spawnSync(process.execPath, [MAIN, ...args], { encoding: 'utf8', timeout: 60_000 });

/** Starts a server in a process of its own, which ends with the test. */
export const serve = (...args) =>
  launch([process.execPath, MAIN, 'serve', '--listen', '127.0.0.1:0', ...args]);

/** As `serve`, for a whole command line. There is no address if the process ends before it listens. */
export async function launch([command, ...args], env) {
  const child = spawn(command, args, {
    stdio: ['ignore', 'pipe', 'inherit'],
    env: { ...process.env, ...env },
  });
  const exited = once(child, 'exit');
  const stop = async (signal) => (child.kill(signal), (await exited)[0]);
  onTestFinished(() => stop('SIGKILL'));
  const [line] = await Promise.race([once(createInterface(child.stdout), 'line'), exited]);
  return { address: /^listening on (.+)$/.exec(line)?.[1], pid: child.pid, stop, exited };
}
