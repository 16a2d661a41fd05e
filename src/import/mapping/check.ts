// The first pass over a file, which finds the bad rows and infers the types before anything is sent.
import { invalid, plural, quote, suggestion } from '../../protocol/index.js';
import { attempt, type Mapping } from './row-mapping.js';
import { isSameColumn } from '../column-names.js';
import type { ImportOptions } from '../options.js';
import { MAX_COLUMNS, type Rows } from '../rows.js';
import type { TimeColumn } from './time-column.js';

const LISTED_FAULTS = 10;
const LISTED_COLUMNS = 40;

export interface Checked {
  readonly rows: number;
  readonly skipped: number;
  /** One message for each of the first bad rows. */
  readonly faults: readonly string[];
}

export async function check(
  groups: Rows,
  header: readonly string[] | undefined,
  mapping: Mapping,
  options: ImportOptions,
  times?: TimeColumn,
): Promise<Checked> {
  if (header) checkColumns(header, options);
  const keys = new Set<string>();
  const faults: string[] = [];
  let [good, bad] = [0, 0];
  for await (const rows of groups) {
    for (const row of rows) {
      if (!header && 'names' in row && keys.size < MAX_COLUMNS) for (const name of row.names) keys.add(name);
      const refusal = attempt(row, (valid) =>
        times ? times.observe(valid, () => mapping.observe(valid)) : mapping.observe(valid),
      );
      if (!refusal) good++;
      else if (bad++ < LISTED_FAULTS) faults.push(`  line ${refusal.line}: ${refusal.fault}`);
    }
  }
  if (keys.size > 0) checkColumns([...keys], options);
  if (bad > LISTED_FAULTS) faults.push(`  and ${(bad - LISTED_FAULTS).toLocaleString('en-US')} more`);
  if (bad > 0 && !(options.skipBadRows && good > 0)) {
    const advice =
      good > 0
        ? `--skip-bad-rows imports the other ${plural(good, 'row')}.`
        : `If the file was misunderstood, see ${header ? '--delimiter and --header-line' : '--format and --rows'}.`;
    throw invalid([plural(bad, 'bad row'), ...faults, `Nothing was imported. ${advice}`].join('\n'));
  }
  const evidence = mapping.resolve();
  times?.resolve(evidence);
  return { rows: good, skipped: bad, faults };
}

function checkColumns(names: readonly string[], { id, time, edge, type = [] }: ImportOptions): void {
  for (const wanted of [id, time, ...(edge ?? []), ...type.map(([column]) => column)]) {
    if (wanted === undefined || names.some((name) => isSameColumn(name, wanted))) continue;
    const listed = names.slice(0, LISTED_COLUMNS).map(quote).join(', ');
    throw invalid(`there is no column ${quote(wanted)} among ${listed}${suggestion(wanted, names)}`);
  }
}
