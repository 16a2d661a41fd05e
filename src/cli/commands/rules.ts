import type { Command } from 'commander';
import { textOf, withText } from '../input/text-argument.js';
import type { Terminal } from '../output/terminal.js';
import { withCommonOptions, type Flags, runCommit, withExamples } from './common-options.js';

const REGISTER = [
  `factflow rules '[(reach ?a ?b) [?a :flight ?b]] [(reach ?a ?c) (reach ?a ?b) [?b :flight ?c]]'`,
  'factflow rules routes.edn --replace',
];
const DROP = ['factflow rules drop reach'];

export function defineRules(rules: Command, terminal: Terminal): void {
  rules.showHelpAfterError('see factflow rules --help');
  withExamples(rules, [...REGISTER, ...DROP]);

  const register = withText(rules.command('register', { isDefault: true }), 'rules', 'Datalog')
    .alias('add')
    .description('register rules, which is the default')
    .option('--replace', 'allow new rules under a name that is in use');
  withCommonOptions(register, REGISTER).action(
    async (given: string | undefined, flags: Flags & { replace?: boolean }) => {
      const text = await textOf(given, register);
      if (text.trim() === '') register.error('error: no rules were given; see factflow rules --help');
      await runCommit(terminal, flags, (database) =>
        database.registerRules(text, { replace: flags.replace }),
      );
    },
  );

  const drop = rules.command('drop').description('drop rules').argument('<names...>', 'their names');
  withCommonOptions(drop, DROP).action((names: string[], flags: Flags) =>
    runCommit(terminal, flags, (database) => database.dropRules(names)),
  );
}
