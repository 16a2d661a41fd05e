import type { Command } from 'commander';
import { textOf, withText } from '../input/text-argument.js';
import { parseTransaction } from '../input/transaction.js';
import type { Terminal } from '../output/terminal.js';
import { withCommonOptions, type Flags, runCommit } from './common-options.js';

export function defineTransact(command: Command, terminal: Terminal): void {
  withText(command, 'operations', 'JSON or EDN').option(
    '--id <id>',
    'a transaction that repeats this id within 24 hours changes nothing',
  );
  withCommonOptions(command, [
    `factflow transact '[:db/add "ZRH" :flight "JFK"]'`,
    `factflow transact '[["retract", "ZRH", ":flight", "JFK"]]'`,
    `factflow transact '{:db/id "ana" :name "Ana" :skill [:sql :go]}'`,
    'factflow transact facts.json --id monday',
  ]).action(async (given: string | undefined, flags: Flags & { id?: string }) => {
    const ops = parseTransaction(await textOf(given, command));
    await runCommit(terminal, flags, (database) => database.transact(ops, { id: flags.id }));
  });
}
