import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

const MAIN = fileURLToPath(new URL('../../dist/src/cli/main.js', import.meta.url));

/** Runs the command to its end. */
export const factflow = (...args) =>
  spawnSync(process.execPath, [MAIN, ...args], { encoding: 'utf8', timeout: 60_000 });

/** Starts a server in a process of its own, which ends with the test. */
export async function serve(...args) {
  const child = spawn(process.execPath, [MAIN, 'serve', '--listen', '127.0.0.1:0', ...args], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(child, 'exit');
  const stop = async (signal) => (child.kill(signal), (await exited)[0]);
  onTestFinished(() => stop('SIGKILL'));
  const [line] = await Promise.race([once(createInterface(child.stdout), 'line'), exited]);
  return { address: /^listening on (.+)$/.exec(line)[1], stop };
}
