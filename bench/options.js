import { parseArgs } from 'node:util';

export function refuse(cause) {
  console.error(`${cause}\nUsage: npm run bench -- [--full] [--seed NUMBER] [SUITE | WORKLOAD]...`);
  process.exit(2);
}

function parse() {
  const options = { full: { type: 'boolean', default: false }, seed: { type: 'string', default: '1' } };
  try {
    return parseArgs({ options, allowPositionals: true });
  } catch (error) {
    return refuse(error.message.split('. ')[0]);
  }
}

const { values, positionals } = parse();
if (!/^\d{1,9}$/.test(values.seed)) refuse(`The seed must be a whole number, not ${values.seed}`);

export const names = positionals;
export const seed = Number(values.seed);
export const { full } = values;
/** What a child process needs to run alike. */
export const flags = ['--seed', values.seed, ...(full ? ['--full'] : [])];

export const sized = (usual, large) => (full ? large : usual);
