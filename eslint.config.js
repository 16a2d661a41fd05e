import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** The folders of `src`, from the top down. Each may import only those after it. */
const LAYERS = [
  'cli',
  'files',
  'server',
  'database',
  'storage',
  'workers',
  'dataflow',
  'planner',
  'language',
  'arrangements',
  'rings',
  'values',
  'protocol',
];
const ENGINE = LAYERS.slice(LAYERS.indexOf('dataflow'), -1);

const forbid = (...patterns) => ({ 'no-restricted-imports': ['error', { patterns }] });

const layerRules = LAYERS.map((layer, depth) => {
  const above = [...LAYERS.slice(0, depth), 'index\\.js', ...(layer === 'cli' ? [] : ['clients'])];
  const upwards = { regex: `^(\\.\\./)+(${above.join('|')})(/|$)`, message: 'Imports run down the layers.' };
  const io = { regex: '^(node:(?!crypto$)|level$|@grpc/)', message: 'The engine does no I/O.' };
  return {
    files: [`src/${layer}/**`],
    rules: ENGINE.includes(layer) ? forbid(upwards, io) : forbid(upwards),
  };
});

export default defineConfig(
  { ignores: ['dist'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/switch-exhaustiveness-check': [
        'error',
        { considerDefaultExhaustiveForUnions: true },
      ],
    },
  },
  layerRules,
  {
    files: ['clients/**'],
    rules: forbid({ regex: '/src/(?!protocol/)', message: 'A client imports nothing of the engine.' }),
  },
  {
    files: ['test/naive/**'],
    rules: forbid({ regex: '/(src|dist|clients)/', message: 'The oracle shares no code with the engine.' }),
  },
);
