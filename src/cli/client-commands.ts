// The commands that stand for the methods of a database. None of them loads the engine.
import type { Command } from 'commander';
import type { Terminal } from './output/terminal.js';
import { addAttributes } from './commands/attributes.js';
import { addExplain } from './commands/explain.js';
import { addImpact } from './commands/impact.js';
import { addQuery } from './commands/query.js';
import { addRepl } from './repl/command.js';
import { addRules } from './commands/rules.js';
import { addStatus } from './commands/status.js';
import { addTransact } from './commands/transact.js';
import { addViews } from './commands/views.js';
import { addWatch } from './commands/watch.js';
import { addWhy } from './commands/why.js';
import { addWriters } from './commands/writers.js';

const COMMANDS = [
  addTransact,
  addAttributes,
  addRules,
  addViews,
  addQuery,
  addWatch,
  addExplain,
  addWhy,
  addImpact,
  addWriters,
  addStatus,
  addRepl,
];

export function addClientCommands(program: Command, terminal: Terminal): void {
  for (const add of COMMANDS) add(program, terminal);
}
