#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { logVerbosity, setLogVerbosity } from '@grpc/grpc-js';
import { Command, CommanderError } from 'commander';
import { packageFile } from '../protocol/package-root.js';
import { addClientCommands } from './client-commands.js';
import { addDemo } from './demo.js';
import { addImport } from './import.js';
import { addMaintenance } from './maintenance.js';
import { isClosedPipe, Terminal } from './output/terminal.js';
import { addServe } from './serve.js';
import { addTenants } from './tenants.js';

const [REFUSED, WRONG_USAGE] = [1, 2];

// gRPC would print its own copy of each failure that is reported below.
if (!process.env.GRPC_VERBOSITY) setLogVerbosity(logVerbosity.NONE);

const manifest = readFileSync(packageFile('package.json'), 'utf8');
const { version, description } = JSON.parse(manifest) as Record<string, string>;
const terminal = new Terminal(process.stdout, process.stderr);
const program = new Command('factflow').description(description).version(version).exitOverride();
addServe(program);
addDemo(program);
addImport(program, terminal);
addClientCommands(program, terminal);
addMaintenance(program, terminal);
addTenants(program);

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : WRONG_USAGE;
  } else if (!isClosedPipe(error)) {
    terminal.report(error);
    process.exitCode = REFUSED;
  }
}
