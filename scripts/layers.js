// The order of the source's layers, and the lint rule that holds imports to it.
import { dirname, relative, resolve, sep } from 'node:path';

/**
 * Lowest first. A file may import only its own layer and earlier ones. It belongs to the longest entry that its path starts
 * with, so a folder's own entry stands for the files in it that no other entry covers.
 */
export const LAYERS = [
  'generated/',
  ...within('src/protocol', '', 'wire/'),
  'src/codec/',
  'src/values/',
  'src/rings/',
  'src/arrangements/',
  ...within('src/language', 'text/', 'functions/', 'program.', 'syntax/', 'lowering/', 'checking/', ''),
  ...within(
    'src/planner',
    'plan.',
    'statistics.',
    'rules/',
    'rewriting/',
    'nodes/',
    'aggregates/',
    'joins/',
    '',
  ),
  ...within('src/dataflow', 'kernel/', 'warnings.', 'row-order.', 'operator.', 'join/'),
  ...within('src/dataflow', 'operators/heads/', 'operators/trees/', 'operators/', ''),
  'src/workers/',
  ...within('src/storage', '', 'shared/', 'nats/', 'index.'),
  ...within(
    'src/database',
    'limits.',
    'settings.',
    'query/',
    'transactions/',
    'history/',
    'time/',
    'live/',
    'schema.',
  ),
  ...within(
    'src/database',
    'state.',
    'commit/task-queue.',
    'commit/slices.',
    'reads/insight/',
    'forks/',
    'tentative/',
    'reads/',
  ),
  ...within('src/database', 'commit/', 'durability/', ''),
  ...within(
    'src/server',
    'channel.',
    'client-call.',
    'logging/',
    'tenant/',
    'auth/',
    'hosting/',
    'monitoring/',
  ),
  ...within('src/server', 'gateway/', ''),
  'src/admin/',
  ...within(
    'src/import',
    'rows.',
    'column-names.',
    'inference/',
    'options.',
    'formats/',
    'mapping/',
    'sending/',
    '',
  ),
  'clients/typescript/',
  ...within('src/cli', 'arguments.', 'output/', 'input/', 'client.', 'live/', 'commands/', 'repl/', ''),
  'src/index.',
];

function within(folder, ...parts) {
  return parts.map((part) => `${folder}/${part}`);
}

/** Undefined for a file in no layer. */
function layerOf(file) {
  const path = relative(resolve(import.meta.dirname, '..'), file).replaceAll(sep, '/');
  return LAYERS.filter((layer) => path.startsWith(layer)).sort((a, b) => b.length - a.length)[0];
}

export const importsRunDown = {
  create(context) {
    const own = layerOf(context.filename);
    const check = ({ source }) => {
      if (!source?.value?.startsWith('.')) return;
      const imported = layerOf(resolve(dirname(context.filename), source.value));
      if (imported && LAYERS.indexOf(imported) <= LAYERS.indexOf(own)) return;
      const message = `${own ?? 'This file'} must not import ${imported ?? source.value}: see scripts/layers.js.`;
      context.report({ node: source, message });
    };
    return { 'ImportDeclaration, ImportExpression, ExportAllDeclaration, ExportNamedDeclaration': check };
  },
};
