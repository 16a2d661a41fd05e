import type { Command } from 'commander';
import type { Explanation } from '../../protocol/index.js';
import { type ClientFlags, readingDatabase } from '../client.js';
import { type SourceFlags, sourceOf, withQueryOrView } from '../input/query-argument.js';
import { formatOption } from '../output/formats.js';
import { dotLines, mermaidLines } from '../output/plan-graph.js';
import { printableLines, type Terminal } from '../output/terminal.js';
import { asJson } from '../output/values.js';
import { withCommonOptions } from './common-options.js';

const NOTATIONS = {
  text: ({ text }) => printableLines(text),
  dot: ({ operators }) => dotLines(operators),
  mermaid: ({ operators }) => mermaidLines(operators),
  json: (plan) => [asJson({ ...plan, operators: plan.operators.map((operator) => ({ ...operator })) })],
} satisfies Record<string, (plan: Explanation) => Iterable<string>>;

interface ExplainFlags extends ClientFlags, SourceFlags {
  readonly format: keyof typeof NOTATIONS;
}

export function defineExplain(command: Command, terminal: Terminal): void {
  withQueryOrView(command);
  const examples = [
    `factflow explain '[:find ?to :where (reach "ZRH" ?to)]'`,
    'factflow explain --view from-zrh --format dot | dot -Tsvg > plan.svg',
    'factflow explain rings.edn --format mermaid',
  ];
  withCommonOptions(command, examples, formatOption(Object.keys(NOTATIONS))).action(
    async (given: string | undefined, flags: ExplainFlags) => {
      const [source, options] = [await sourceOf(given, command), { args: flags.arg }];
      await readingDatabase(flags, terminal, async (database) => {
        const asked =
          'view' in source
            ? database.explainView(source.view, options)
            : database.explain(source.text, options);
        await terminal.print(NOTATIONS[flags.format](await asked));
      });
    },
  );
}
