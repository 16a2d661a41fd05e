// The list of commands. A run loads the module of only the command that it names, so `--version` and `--help` load none.
// That module in turn imports the client, the server, the engine or the importer only when its action runs.
import type { Command } from 'commander';
import type { Terminal } from './output/terminal.js';

interface Entry {
  /** The command's name and arguments, as the program's help lists them. */
  readonly synopsis: string;
  readonly description: string;
  /** Imports the function that gives the command its arguments, options, subcommands and action. */
  readonly load: () => Promise<(command: Command, terminal: Terminal) => void>;
}

const CATALOG: readonly Entry[] = [
  {
    synopsis: 'serve [options]',
    description: 'run a server until it gets SIGINT or SIGTERM',
    load: async () => (await import('./serve.js')).defineServe,
  },
  {
    synopsis: 'demo',
    description: 'start a server, and watch two queries change live through the client',
    load: async () => (await import('./demo.js')).defineDemo,
  },
  {
    synopsis: 'import [options] <file>',
    description: 'load a CSV, TSV, JSON, JSON Lines or EDN file as facts',
    load: async () => (await import('./import.js')).defineImport,
  },
  {
    synopsis: 'transact [options] [operations]',
    description: 'add and retract facts in one transaction',
    load: async () => (await import('./commands/transact.js')).defineTransact,
  },
  {
    synopsis: 'attributes [options] [declarations...]',
    description: 'declare attributes, in place of any earlier declaration',
    load: async () => (await import('./commands/attributes.js')).defineAttributes,
  },
  {
    synopsis: 'rules',
    description: 'register or drop rules',
    load: async () => (await import('./commands/rules.js')).defineRules,
  },
  {
    synopsis: 'views',
    description: 'list, create or drop named queries that are kept up to date',
    load: async () => (await import('./commands/views.js')).defineViews,
  },
  {
    synopsis: 'query [options] [query]',
    description: "print a query's result",
    load: async () => (await import('./commands/query.js')).defineQuery,
  },
  {
    synopsis: 'watch [options] [query]',
    description: "keep a query's result on the screen, or print its changes to a pipe",
    load: async () => (await import('./commands/watch.js')).defineWatch,
  },
  {
    synopsis: 'explain [options] [query]',
    description: "print a query's plan, with its sizes and work if it is running",
    load: async () => (await import('./commands/explain.js')).defineExplain,
  },
  {
    synopsis: 'why [options] [query] [row...]',
    description: "prove one row of a query's result, down to facts",
    load: async () => (await import('./commands/why.js')).defineWhy,
  },
  {
    synopsis: 'impact [options] [facts]',
    description: 'print the rows that views would gain and lose if some facts were retracted',
    load: async () => (await import('./commands/impact.js')).defineImpact,
  },
  {
    synopsis: 'writers',
    description: 'list, open, advance or close the sources of writes in event time',
    load: async () => (await import('./commands/writers.js')).defineWriters,
  },
  {
    synopsis: 'status [options]',
    description: "print a database's sizes, its work, its frontier and its views",
    load: async () => (await import('./commands/status.js')).defineStatus,
  },
  {
    synopsis: 'repl [options]',
    description: 'enter queries, rules and transactions one after another',
    load: async () => (await import('./repl/command.js')).defineRepl,
  },
  {
    synopsis: 'backup [options] <file>',
    description: 'copy a database from a running server into a file',
    load: async () => (await import('./maintenance.js')).defineBackup,
  },
  {
    synopsis: 'restore [options] <file>',
    description: 'make a database from a backup, as a new history',
    load: async () => (await import('./maintenance.js')).defineRestore,
  },
  {
    synopsis: 'migrate [options]',
    description: "copy a stopped server's databases into a cluster",
    load: async () => (await import('./migrate.js')).defineMigrate,
  },
  {
    synopsis: 'check [options]',
    description: 'verify every checksum in a data folder that no server is using',
    load: async () => (await import('./maintenance.js')).defineCheck,
  },
  {
    synopsis: 'token [options]',
    description: 'print a token that a server with the same secret, or with the public key, accepts',
    load: async () => (await import('./tenants.js')).defineToken,
  },
  {
    synopsis: 'databases',
    description: "list or drop a server's databases",
    load: async () => (await import('./tenants.js')).defineDatabases,
  },
];

const ENTRIES = new Map(CATALOG.map((entry) => [entry.synopsis.split(' ')[0], entry]));

/** Lists every command in `program`, and defines the one that `args` run or ask for help with. */
export async function addCommands(
  program: Command,
  terminal: Terminal,
  args: readonly string[],
): Promise<void> {
  // None of the program's own options takes a value, so no other word before the command can be a command's name.
  const chosen = args.find((word) => ENTRIES.has(word));
  for (const [name, { description, load }] of ENTRIES) {
    const command = program.command(name).description(description);
    if (name === chosen) (await load())(command, terminal);
  }
  // A command copies the help settings when it is created, so this setting applies to the program alone.
  program.configureHelp({
    subcommandTerm: (command) => ENTRIES.get(command.name())?.synopsis ?? `${command.name()} [command]`,
  });
}
