import { parseArgs } from 'node:util';

export function refuse(cause) {
  console.error(
    `${cause}\nUsage: npm run bench -- [--full] [--seed NUMBER] [--scale FACTOR] [--facts NUMBER] [SUITE | WORKLOAD]...`,
  );
  process.exit(2);
}

function parse() {
  const options = {
    full: { type: 'boolean', default: false },
    seed: { type: 'string', default: '1' },
    scale: { type: 'string' },
    facts: { type: 'string' },
  };
  try {
    return parseArgs({ options, allowPositionals: true });
  } catch (error) {
    return refuse(error.message.split('. ')[0]);
  }
}

const { values, positionals } = parse();
if (!/^\d{1,9}$/.test(values.seed)) refuse(`The seed must be a whole number, not ${values.seed}`);

/** The value of an option that overrides a size, if it is given. */
function sizeOption(name, least, most) {
  if (values[name] === undefined) return undefined;
  const size = Number(values[name]);
  if (!(size >= least && size <= most))
    refuse(`--${name} must be from ${least} to ${most}, not ${values[name]}`);
  return size;
}

/** The scale factor of the suite `tpch`. */
export const scale = sizeOption('scale', 0.01, 1);
/** The size of the larger database of the suite `columns`. */
export const facts = sizeOption('facts', 200_000, 1e9);
export const names = positionals;
export const seed = Number(values.seed);
export const { full } = values;
/** What a child process needs to run alike. */
export const flags = [
  '--seed',
  values.seed,
  ...(full ? ['--full'] : []),
  ...(scale ? ['--scale', values.scale] : []),
  ...(facts ? ['--facts', values.facts] : []),
];

export const sized = (usual, large) => (full ? large : usual);
