import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { flags, names } from './options.js';

const STEP = 'step';

/**
 * Runs a suite whose steps each need a fresh process. `main` is given a function that calls a step by name, with
 * arguments and a result that are JSON. A step ends without closing anything, as a crash would.
 */
export async function withSteps(moduleUrl, steps, main) {
  if (names[0] === STEP) {
    const [name, ...args] = JSON.parse(names[1]);
    return process.stdout.write(JSON.stringify((await steps[name](...args)) ?? null), () => process.exit());
  }
  const command = (call) => ['--expose-gc', fileURLToPath(moduleUrl), ...flags, STEP, JSON.stringify(call)];
  const options = { stdio: ['ignore', 'pipe', 'inherit'] };
  return main((...call) => JSON.parse(execFileSync(process.execPath, command(call), options)));
}
