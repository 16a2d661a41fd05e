// An import reads its file up to three times, and holds only a piece of it. The first reading checks every row and
// infers the types. If rows are numbered, the second takes a fingerprint of the facts, which keeps their entities
// apart from those of any other file. The last one loads.
import { quote, within } from '../protocol/index.js';
import { check, type Checked } from './check.js';
import { convert, type ConvertedRows, fingerprint } from './convert.js';
import { WESTERN } from './decoder.js';
import { EdgeMapping } from './edges.js';
import { EntityMapping } from './entities.js';
import { openSource, stemOf } from './formats.js';
import { Input } from './input.js';
import { type Destination, load } from './load.js';
import type { AttributeType } from './mapping.js';
import { toName } from './names.js';
import type { ImportOptions } from './options.js';
import type { BadRow, Row, Rows } from './source.js';
import { nameOf } from './text.js';

export type Stage = 'checking' | 'numbering' | 'loading';
export type Progress = (stage: Stage, fraction: number) => void;

export interface Summary extends Checked {
  /** `values` counts a fact as often as the file has it. */
  readonly attributes: readonly (AttributeType & { readonly values: number })[];
  readonly notes: readonly string[];
}

export async function importFile(
  path: string,
  options: ImportOptions,
  database: Destination,
  progress: Progress = () => {},
): Promise<Summary> {
  try {
    const input = await Input.open(path, options.encoding);
    return await importInput(path, input, options, database, progress).finally(() => input.close());
  } catch (error) {
    throw within(nameOf(path), error);
  }
}

async function importInput(
  path: string,
  input: Input,
  options: ImportOptions,
  database: Destination,
  progress: Progress,
): Promise<Summary> {
  const { prefix = toName(stemOf(path)) || 'row', edge, attribute = `:${prefix}`, missing } = options;
  const source = await openSource(path, input, options);
  const mapping = edge
    ? new EdgeMapping(source, edge, attribute, options)
    : new EntityMapping(source, prefix, options);
  async function* read(stage: Stage): Rows {
    for await (const rows of source.rows()) {
      progress(stage, input.fraction);
      yield missing ? rows.map((row) => without(missing, row)) : rows;
    }
  }

  const checked = await check(read('checking'), source.header, mapping, options);
  const series = mapping.isNumbered
    ? `${prefix}/${await fingerprint(convert(read('numbering'), mapping))}/`
    : '';
  const counts = new Map<string, number>();
  await load(counting(convert(read('loading'), mapping, series), counts), database);

  const attributes = mapping.attributes().map((one) => ({ ...one, values: counts.get(one.attribute) ?? 0 }));
  const notes = [...source.notes, ...mapping.notes()];
  if (input.encoding === WESTERN) notes.unshift(`read the text as ${WESTERN}; --encoding names another`);
  if (
    checked.rows === 1 &&
    !source.header &&
    options.rows === undefined &&
    attributes.some(({ type }) => type === 'ref')
  )
    notes.push('the file is one row; if it only wraps the rows, --rows names the key that holds them');
  if (series) notes.push(`rows are numbered from ${quote(`${series}1`)}; --id names them by a column`);
  return { ...checked, attributes, notes };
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
