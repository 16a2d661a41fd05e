// Registers the commands that call a database on a server. None of these commands loads the engine.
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

export function addClientCommands(program: Command, terminal: Terminal): void {
  addTransact(program, terminal);
  addAttributes(program, terminal);
  addRules(program, terminal);
  addViews(program, terminal);
  addQuery(program, terminal);
  addWatch(program, terminal);
  addExplain(program, terminal);
  addWhy(program, terminal);
  addImpact(program, terminal);
  addWriters(program, terminal);
  addStatus(program, terminal);
  addRepl(program, terminal);
}
