// An import makes up to three passes over its file, and holds only a piece of the file in memory. The first pass checks
// every row and infers the column types. If some rows have no id, a second pass hashes the facts, and the hash goes
// into the generated ids so that they differ from any other file's. The last pass loads the facts. With `--time`, the
// rows are sorted by time after the first pass, and the later passes read the sorted rows.
import { plural, quote, within } from '../protocol/index.js';
import { check, type Checked } from './mapping/check.js';
import { convert, type ConvertedRows, fingerprint } from './mapping/convert.js';
import { WINDOWS_1252 } from './formats/decoder.js';
import { EdgeMapping } from './mapping/edges.js';
import { EntityMapping } from './mapping/entities.js';
import { openSource, stemOf } from './formats/detect-format.js';
import { InputFile } from './formats/input-file.js';
import { type Destination, load } from './sending/load.js';
import type { AttributeType } from './mapping/row-mapping.js';
import { toName } from './column-names.js';
import type { ImportOptions } from './options.js';
import { replay, type Replayed, type Notify, type WriterApi } from './sending/replay.js';
import { SortedRows } from './sending/external-sort.js';
import type { BadRow, Row, Rows } from './rows.js';
import { nameOf } from './formats/read-text.js';
import { showTime, TimeColumn } from './mapping/time-column.js';

/** The default writer name includes at most this much of the prefix, to stay within the limit on a writer's name. */
const MAX_STEM_LENGTH = 200;
const DRY_RUN: Destination = { transact: () => Promise.resolve({ tx: 0 }) };

export type Stage = 'checking' | 'sorting' | 'numbering' | 'loading';
export type Progress = (stage: Stage, fraction: number) => void;

export interface Summary extends Checked {
  /** `values` is the number of facts with the attribute. A fact that the file has twice counts twice. */
  readonly attributes: readonly (AttributeType & { readonly values: number })[];
  readonly notes: readonly string[];
  /** The outcome of the rows, if `--time` sent them through a writer. */
  readonly replayed?: Replayed;
}

/** Without a database, this is a dry run. */
export async function importFile(
  path: string,
  options: ImportOptions,
  database: (Destination & WriterApi) | undefined,
  progress: Progress = () => {},
  notify: Notify = () => {},
): Promise<Summary> {
  const sorted = new SortedRows();
  try {
    const input = await InputFile.open(path, options.encoding);
    return await importInput(path, input, sorted, options, database, progress, notify).finally(() =>
      Promise.all([input.close(), sorted.close()]),
    );
  } catch (error) {
    throw within(nameOf(path), error);
  }
}

async function importInput(
  path: string,
  input: InputFile,
  sorted: SortedRows,
  options: ImportOptions,
  database: (Destination & WriterApi) | undefined,
  progress: Progress,
  notify: Notify,
): Promise<Summary> {
  const { prefix = toName(stemOf(path)) || 'row', edge, attribute = `:${prefix}`, missing } = options;
  const source = await openSource(path, input, options);
  const mapping = edge
    ? new EdgeMapping(source, edge, attribute, options)
    : new EntityMapping(source, prefix, options);
  const times = options.time === undefined ? undefined : new TimeColumn(options.time, options);
  async function* read(stage: Stage): Rows {
    const isSorted = times !== undefined && (stage === 'numbering' || stage === 'loading');
    for await (const rows of (isSorted ? sorted : source).rows()) {
      progress(stage, (isSorted ? sorted : input).fraction);
      yield missing && !isSorted ? rows.map((row) => without(missing, row)) : rows;
    }
  }

  const checked = await check(read('checking'), source.header, mapping, options, times);
  if (times) await sorted.fill(times.stamp(read('sorting')));
  const series = mapping.isNumbered
    ? `${prefix}/${await fingerprint(convert(read('numbering'), mapping))}/`
    : '';
  const counts = new Map<string, number>();
  const range: TimeRange = { early: 0 };
  const converted = convert(read('loading'), mapping, series);
  const rows = counting(times ? since(options.since, converted, range) : converted, counts);
  const { writer = `import/${prefix.slice(0, MAX_STEM_LENGTH)}` } = options;
  let replayed: Replayed | undefined;
  if (times && database) replayed = await replay(rows, database, writer, notify);
  else await load(rows, database ?? DRY_RUN);

  const attributes = mapping.attributes().map((one) => ({ ...one, values: counts.get(one.attribute) ?? 0 }));
  const notes = [...source.notes, ...mapping.notes(), ...(times?.notes() ?? []), ...rangeNotes(range)];
  if (input.encoding === WINDOWS_1252)
    notes.unshift(`read the text as ${WINDOWS_1252}; --encoding names another`);
  const hasRefs = attributes.some(({ type }) => type === 'ref');
  if (checked.rows === 1 && !source.header && options.rows === undefined && hasRefs)
    notes.push('the file is one row; if it only wraps the rows, --rows names the key that holds them');
  if (series) notes.push(`rows are numbered from ${quote(`${series}1`)}; --id names them by a column`);
  return { ...checked, rows: checked.rows - range.early, attributes, notes, replayed };
}

/** The first and last time of the imported rows. `early` counts the rows that `--since` left out. */
interface TimeRange {
  first?: number;
  last?: number;
  early: number;
}

async function* since(start = -Infinity, groups: ConvertedRows, range: TimeRange): ConvertedRows {
  for await (const rows of groups) {
    const kept = rows.filter(({ time = start }) => time >= start);
    range.early += rows.length - kept.length;
    range.first ??= kept[0]?.time;
    range.last = kept.at(-1)?.time ?? range.last;
    yield kept;
  }
}

function rangeNotes({ first, last = first, early }: TimeRange): string[] {
  const notes = early > 0 ? [`--since left out ${plural(early, 'earlier row')}`] : [];
  return first === undefined ? notes : [...notes, `times run from ${showTime(first)} to ${showTime(last!)}`];
}

function without(missing: readonly string[], row: Row | BadRow): Row | BadRow {
  if ('fault' in row) return row;
  const isMissing = (cell: unknown): boolean =>
    (typeof cell === 'string' || typeof cell === 'number') && missing.includes(String(cell));
  return { ...row, values: row.values.map((cell) => (isMissing(cell) ? null : cell)) };
}

async function* counting(groups: ConvertedRows, counts: Map<string, number>): ConvertedRows {
  for await (const rows of groups) {
    for (const { ops } of rows)
      for (const [action, , attribute] of ops)
        if (action === 'add') counts.set(attribute, (counts.get(attribute) ?? 0) + 1);
    yield rows;
  }
}
