#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command, CommanderError } from 'commander';
import { packageFile } from '../protocol/package-root.js';
import { addCommands } from './catalog.js';
import { isClosedPipe, Terminal } from './output/terminal.js';

const [REFUSED, WRONG_USAGE] = [1, 2];

// gRPC would print its own copy of each failure that is reported below. It reads this variable when it loads.
process.env.GRPC_VERBOSITY ||= 'NONE';

const manifest = readFileSync(packageFile('package.json'), 'utf8');
const { version, description } = JSON.parse(manifest) as Record<string, string>;
const terminal = new Terminal(process.stdout, process.stderr);
const program = new Command('factflow').description(description).version(version).exitOverride();

try {
  await addCommands(program, terminal, process.argv.slice(2));
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : WRONG_USAGE;
  } else if (!isClosedPipe(error)) {
    terminal.report(error);
    process.exitCode = REFUSED;
  }
}
