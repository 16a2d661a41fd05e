// An import reads its file up to three times, and holds only a piece of it. The first reading checks every row and
// infers the types. If rows are numbered, the second takes a fingerprint of the facts, which keeps their entities
// apart from those of any other file. The last one loads. With `--time`, the rows are sorted after the first reading,
// and the others read them in that order.
import { plural, quote, within } from '../protocol/index.js';
import { check, type Checked } from './mapping/check.js';
import { convert, type ConvertedRows, fingerprint } from './mapping/convert.js';
import { WESTERN } from './formats/decoder.js';
import { EdgeMapping } from './mapping/edges.js';
import { EntityMapping } from './mapping/entities.js';
import { openSource, stemOf } from './formats/detect-format.js';
import { Input } from './formats/input-file.js';
import { type Destination, load } from './sending/load.js';
import type { AttributeType } from './mapping/row-mapping.js';
import { toName } from './column-names.js';
import type { ImportOptions } from './options.js';
import { replay, type Replayed, type Tell, type Timeline } from './sending/replay.js';
import { SortedRows } from './sending/external-sort.js';
import type { BadRow, Row, Rows } from './rows.js';
import { nameOf } from './formats/read-text.js';
import { showTime, TimeColumn } from './mapping/time-column.js';

/** It leaves room within the limit on a writer's name. */
const MAX_STEM_LENGTH = 200;
const NOWHERE: Destination = { transact: () => Promise.resolve({ tx: 0 }) };

export type Stage = 'checking' | 'sorting' | 'numbering' | 'loading';
export type Progress = (stage: Stage, fraction: number) => void;

export interface Summary extends Checked {
  /** `values` counts a fact as often as the file has it. */
  readonly attributes: readonly (AttributeType & { readonly values: number })[];
  readonly notes: readonly string[];
  /** What became of the rows, if they went through a writer. */
  readonly replayed?: Replayed;
}

/** Without a database, this is a dry run. */
export async function importFile(
  path: string,
  options: ImportOptions,
  database: (Destination & Timeline) | undefined,
  progress: Progress = () => {},
  tell: Tell = () => {},
): Promise<Summary> {
  const sorted = new SortedRows();
  try {
    const input = await Input.open(path, options.encoding);
    return await importInput(path, input, sorted, options, database, progress, tell).finally(() =>
      Promise.all([input.close(), sorted.close()]),
    );
  } catch (error) {
    throw within(nameOf(path), error);
  }
}

async function importInput(
  path: string,
  input: Input,
  sorted: SortedRows,
  options: ImportOptions,
  database: (Destination & Timeline) | undefined,
  progress: Progress,
  tell: Tell,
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
  const span: Span = { early: 0 };
  const converted = convert(read('loading'), mapping, series);
  const rows = counting(times ? since(options.since, converted, span) : converted, counts);
  const { writer = `import/${prefix.slice(0, MAX_STEM_LENGTH)}` } = options;
  let replayed: Replayed | undefined;
  if (times && database) replayed = await replay(rows, database, writer, tell);
  else await load(rows, database ?? NOWHERE);

  const attributes = mapping.attributes().map((one) => ({ ...one, values: counts.get(one.attribute) ?? 0 }));
  const notes = [...source.notes, ...mapping.notes(), ...(times?.notes() ?? []), ...spanNotes(span)];
  if (input.encoding === WESTERN) notes.unshift(`read the text as ${WESTERN}; --encoding names another`);
  const hasRefs = attributes.some(({ type }) => type === 'ref');
  if (checked.rows === 1 && !source.header && options.rows === undefined && hasRefs)
    notes.push('the file is one row; if it only wraps the rows, --rows names the key that holds them');
  if (series) notes.push(`rows are numbered from ${quote(`${series}1`)}; --id names them by a column`);
  return { ...checked, rows: checked.rows - span.early, attributes, notes, replayed };
}

/** The times of the rows that are imported, and how many rows were too early for that. */
interface Span {
  first?: number;
  last?: number;
  early: number;
}

async function* since(start = -Infinity, groups: ConvertedRows, span: Span): ConvertedRows {
  for await (const rows of groups) {
    const kept = rows.filter(({ time = start }) => time >= start);
    span.early += rows.length - kept.length;
    span.first ??= kept[0]?.time;
    span.last = kept.at(-1)?.time ?? span.last;
    yield kept;
  }
}

function spanNotes({ first, last = first, early }: Span): string[] {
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
