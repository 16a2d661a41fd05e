// The list of commands, and which modules a run loads.
import { spawnSync } from 'node:child_process';
import { Command, Help } from 'commander';
import { expect, test } from 'vitest';
import { addCommands } from '../../dist/src/cli/catalog.js';
import { factflow, MAIN } from '../support/cli.js';
import { terminalOf, unusedAddress } from './run.js';

const LIST_MODULES = new URL('../support/list-modules.js', import.meta.url).href;
const DIST = new URL('../../dist/', import.meta.url).href;
const ENGINE = /^src\/(database|dataflow|planner|arrangements|language\/(index|syntax))\b/;

/** The packages, and the files under `dist/`, that a run of the command loads. */
function loadedBy(...args) {
  const options = { stdio: ['ignore', 'ignore', 'ignore', 'pipe'], timeout: 60_000 };
  const urls = JSON.parse(
    spawnSync(process.execPath, ['--import', LIST_MODULES, MAIN, ...args], options).output[3],
  );
  const packages = urls.flatMap((url) => /.*node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(url)?.[1] ?? []);
  const files = urls.filter((url) => url.startsWith(DIST)).map((url) => url.slice(DIST.length));
  return { packages: [...new Set(packages)], files };
}

async function programFor(...args) {
  const { terminal, out } = terminalOf();
  const program = new Command().configureOutput({ writeOut: (text) => out.write(text) });
  await addCommands(program, terminal, args);
  return { program, out, command: program.commands.find((each) => each.name() === args[0]) };
}

const NAMES = (await programFor()).program.commands.map((command) => command.name());

test.each(['--version', '--help', 'help', 'misspelt'])(
  '%s loads only commander and the list of commands',
  (word) => {
    const { packages, files } = loadedBy(word);
    expect(packages).toEqual(['commander']);
    expect(files.filter((file) => !file.startsWith('src/protocol/')).sort()).toEqual([
      'src/cli/catalog.js',
      'src/cli/main.js',
      'src/cli/output/terminal.js',
    ]);
  },
);

test.each(NAMES)('%s --help loads no client, server, engine or importer', (name) => {
  const { packages, files } = loadedBy(name, '--help');
  expect(['commander', 'iconv-lite', 'safer-buffer']).toEqual(expect.arrayContaining(packages));
  expect(files.filter((file) => ENGINE.test(file) || /^clients|server\/index|importer/.test(file))).toEqual(
    [],
  );
});

test('a command that calls a server loads the client, and not the engine', async () => {
  const { packages, files } = loadedBy('status', '--address', await unusedAddress());
  expect(packages).toContain('@grpc/grpc-js');
  expect(files.filter((file) => ENGINE.test(file))).toEqual([]);
});

test.each(NAMES)('the list gives the arguments that %s takes', async (name) => {
  const { program, command } = await programFor(name);
  expect(program.createHelp().subcommandTerm(command)).toBe(new Help().subcommandTerm(command));
});

test('help COMMAND is the same as COMMAND --help', () => {
  const { stdout } = factflow('help', 'query');
  expect(stdout).toContain('--as-of');
  expect(stdout).toBe(factflow('query', '--help').stdout);
});

test.each(NAMES.filter((name) => !['demo', 'databases'].includes(name)))(
  'the help for %s has examples',
  async (name) => {
    const { command, out } = await programFor(name);
    for (const each of [command, ...command.commands]) {
      out.text = '';
      each.outputHelp();
      expect(out.text).toMatch(/Examples?:\n {2}factflow /);
    }
  },
);
