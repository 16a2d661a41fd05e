import { parseArgs } from 'node:util';

const { values, positionals } = parseArgs({
  options: { full: { type: 'boolean', default: false }, seed: { type: 'string', default: '1' } },
  allowPositionals: true,
});

export const names = positionals;
export const seed = Number(values.seed);
export const { full } = values;
/** What a child process needs to run alike. */
export const flags = ['--seed', values.seed, ...(full ? ['--full'] : [])];

export const sized = (usual, large) => (full ? large : usual);
