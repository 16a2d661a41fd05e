import { type Command, Option } from 'commander';
import { ATTRIBUTE_TYPES, type AttributeDefinition } from '../../protocol/index.js';
import { parseLifetime } from '../arguments.js';
import { parseDeclarations } from '../input/declarations.js';
import { textOf, withText } from '../input/text-argument.js';
import type { Terminal } from '../output/terminal.js';
import { withCommonOptions, type Flags, runCommit } from './common-options.js';

type AttributeFlags = Flags & Omit<AttributeDefinition, 'name'>;

export function defineAttributes(command: Command, terminal: Terminal): void {
  withText(command, 'declarations...', 'names such as :login/user, or else JSON or EDN')
    .addOption(
      new Option('--cardinality <count>', 'with one, a new value retracts the old').choices(['one', 'many']),
    )
    .addOption(new Option('--type <type>', 'the type of its values').choices(ATTRIBUTE_TYPES))
    .option('--unique', 'no two entities may hold the same value')
    .option('--ttl <duration>', 'retract each fact so long after it was added, as in 10m', parseLifetime);
  withCommonOptions(command, [
    'factflow attributes :attempt/card :attempt/country --ttl 10m',
    'factflow attributes :user/email --type string --cardinality one --unique',
    `factflow attributes '{:name :login/user :ttl "1h"}'`,
    'factflow attributes schema.json',
  ]).action(async (given: string[], flags: AttributeFlags) => {
    const { cardinality, type, unique, ttl } = flags;
    const areNames = given.length > 0 && given.every((word) => word.startsWith(':'));
    if (!areNames && (given.length > 1 || (cardinality ?? type ?? unique ?? ttl) !== undefined))
      command.error(
        'error: give names that start with a colon, as in :login/user, or one text or file without options',
      );
    const declarations = areNames
      ? given.map((name) => ({ name, cardinality, type, unique, ttl }))
      : parseDeclarations(await textOf(given[0], command));
    await runCommit(terminal, flags, (database) => database.defineAttributes(declarations));
  });
}
