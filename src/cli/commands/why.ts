import type { Command } from 'commander';
import type { Proof, Row } from '../../protocol/index.js';
import { parseCount } from '../arguments.js';
import { type ClientFlags, readingDatabase } from '../client.js';
import { parseValue } from '../input/json-or-edn.js';
import { type SourceFlags, withQueryOrView } from '../input/query-argument.js';
import { textOf } from '../input/text-argument.js';
import { type Format, formatOption, FORMATS, recordLines } from '../output/formats.js';
import { stepsOf, treeLines } from '../output/proof.js';
import type { Terminal } from '../output/terminal.js';
import { withCommonOptions } from './common-options.js';
import { textOfView } from './views.js';

interface WhyFlags extends ClientFlags, SourceFlags {
  readonly bindings?: number;
  readonly format: Format | 'tree';
}

export function defineWhy(command: Command, terminal: Terminal): void {
  withQueryOrView(command)
    .usage('[options] <query> <row...>')
    .argument('[row...]', 'a list in EDN or JSON, or its values one by one')
    .option('--bindings <count>', 'the most bindings to prove for one aggregate (default: 100)', parseCount);
  const examples = [
    `factflow why '[:find ?to :where (reach "ZRH" ?to)]' '["JFK"]'`,
    'factflow why routes.edn ZRH JFK',
    'factflow why --view from-zrh JFK --format json',
  ];
  withCommonOptions(command, examples, formatOption(['tree', ...FORMATS])).action(async () => {
    const flags = command.opts<WhyFlags>();
    const { view, arg: args, bindings, format } = flags;
    const words = command.args.slice(view === undefined ? 1 : 0);
    if (words.length === 0) command.error('error: give a query or --view, and then the row to prove');
    const row = toRow(words.map(parseValue));
    const query = view === undefined ? await textOf(command.args[0], command) : undefined;
    await readingDatabase(flags, terminal, async (database) => {
      const text = query ?? (await textOfView(database, view!));
      await printProof(terminal, await database.why(text, row, { args, bindings }), format);
    });
  });
}

/** The user may give the row as one list, or as separate values. */
export function toRow(values: unknown[]): Row {
  return (values.length === 1 && Array.isArray(values[0]) ? values[0] : values) as Row;
}

export function printProof(terminal: Terminal, proof: Proof, format: Format | 'tree'): Promise<void> {
  if (format === 'tree') return terminal.print(treeLines(proof));
  return terminal.print(recordLines(stepsOf(proof), format, terminal.isScreen));
}
