import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';
import { importsRunDown } from './scripts/layers.js';

const ENGINE = 'src/{dataflow,planner,language,arrangements,rings,values,codec}/**';

const forbid = (...patterns) => ({ 'no-restricted-imports': ['error', { patterns }] });

export default defineConfig(
  { ignores: ['dist', 'generated'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { factflow: { rules: { 'imports-run-down': importsRunDown } } },
    rules: {
      'factflow/imports-run-down': 'error',
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/switch-exhaustiveness-check': [
        'error',
        { considerDefaultExhaustiveForUnions: true },
      ],
    },
  },
  {
    files: [ENGINE],
    rules: forbid({ regex: '^(node:(?!crypto$|zlib$)|level$|@grpc/)', message: 'The engine does no I/O.' }),
  },
  {
    files: ['test/naive/**'],
    rules: forbid({ regex: '/(src|dist|clients)/', message: 'The oracle shares no code with the engine.' }),
  },
  {
    files: ['clients/**'],
    rules: forbid({ regex: '/src/(?!protocol/)', message: 'A client imports nothing of the engine.' }),
  },
);
