// The commands that stand for the methods of a database. None of them loads the engine.
import type { Command } from 'commander';
import type { Terminal } from '../output/terminal.js';
import { addAttributes } from './attributes.js';
import { addExplain } from './explain.js';
import { addImpact } from './impact.js';
import { addQuery } from './query.js';
import { addRepl } from './repl.js';
import { addRules } from './rules.js';
import { addStatus } from './status.js';
import { addTransact } from './transact.js';
import { addViews } from './views.js';
import { addWatch } from './watch.js';
import { addWhy } from './why.js';
import { addWriters } from './writers.js';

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
