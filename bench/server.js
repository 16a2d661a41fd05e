import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const MAIN = fileURLToPath(new URL('../dist/src/cli/main.js', import.meta.url));

/** Runs an action beside a durable server in another process, on loopback. `dir` is a folder for the action's own use. */
export async function withServer(action, flags = []) {
  const dir = await mkdtemp(join(tmpdir(), 'factflow-bench-'));
  const server = spawn(process.execPath, [
    MAIN,
    'serve',
    '--dir',
    join(dir, 'served'),
    '--listen',
    '127.0.0.1:0',
    ...flags,
  ]);
  server.stderr.resume();
  try {
    const [line] = await once(server.stdout, 'data');
    return await action({ address: /listening on (\S+)/.exec(line)[1], pid: server.pid, dir });
  } finally {
    server.kill();
    await once(server, 'exit');
    await rm(dir, { recursive: true });
  }
}
