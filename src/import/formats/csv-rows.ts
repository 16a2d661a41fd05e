// Converts the lines of CSV and TSV files to rows.
import { invalid, plural, quote } from '../../protocol/index.js';
import { type Cells, DelimitedSplitter } from './csv-splitter.js';
import type { InputFile } from './input-file.js';
import { findLayout, withoutEmptyEnd } from './csv-layout.js';
import { toName } from '../column-names.js';
import type { ImportOptions } from '../options.js';
import { type BadRow, MAX_ROW_LENGTH, type Row, type RowSource } from '../rows.js';

/** Old programs end a file with Ctrl-Z. */
const END_OF_FILE = '\x1a';
const TOTAL = /^(grand )?(totals?|sum):?$/i;

export function csvSource(
  input: InputFile,
  format: 'csv' | 'tsv',
  sample: string,
  options: ImportOptions,
): RowSource {
  const { delimiter, header, firstLine, titles } = findLayout(sample, format === 'csv' ? ',' : '\t', options);
  // A header keeps its leading colon only if it is a namespaced attribute, such as :user/name.
  const names = header.map((name, i) => (toName(name) ? name.replace(/^:(?!.+\/)/, '') : `column-${i + 1}`));
  checkDistinct(names, firstLine - 1);

  let lastRow: Row | BadRow | undefined;
  const toRows = (split: readonly (Cells | BadRow)[]): (Row | BadRow)[] => {
    const rows = split
      .filter((row) => row.line >= firstLine && ('fault' in row || isData(row.cells, header)))
      .map((row) => ('fault' in row ? row : toRow(row, names)));
    lastRow = rows.at(-1) ?? lastRow;
    return rows;
  };
  return {
    format,
    header: names,
    delimiter,
    get notes() {
      const notes =
        titles.length > 0
          ? [`passed over ${plural(titles.length, 'line')} above the table; --header-line changes that`]
          : [];
      if (lastRow && 'values' in lastRow && TOTAL.test(String(lastRow.values.find(Boolean))))
        notes.push(`line ${lastRow.line} looks like a total, and counts as a row like any other`);
      return notes;
    },
    async *rows() {
      const splitter = new DelimitedSplitter(delimiter);
      for await (const piece of input.text()) {
        yield toRows(splitter.write(piece));
        if (splitter.pending > MAX_ROW_LENGTH)
          throw invalid(`line ${splitter.line} is longer than ${plural(MAX_ROW_LENGTH, 'character')}`);
      }
      yield toRows(splitter.write('', true));
    },
  };
}

/** Empty rows are not data, and nor are copies of the header, which occur where files were concatenated. */
function isData(cells: readonly string[], header: readonly string[]): boolean {
  if (header.length > 1 && header.every((name, i) => cells[i] === name)) return false;
  return cells.some((cell) => cell !== '' && cell !== END_OF_FILE);
}

function toRow({ line, length, cells }: Cells, names: readonly string[]): Row | BadRow {
  const width =
    cells.length > names.length ? Math.max(withoutEmptyEnd(cells).length, names.length) : cells.length;
  if (width !== names.length)
    return { line, fault: `the row has ${plural(width, 'cell')}, and the header has ${names.length}` };
  return { line, length, names, values: names.map((_, i) => cells[i] || null) };
}

function checkDistinct(names: readonly string[], line: number): void {
  const seen = new Map<string, string>();
  for (const name of names) {
    const other = seen.get(toName(name));
    if (other !== undefined) {
      throw invalid(
        `the columns ${quote(other)} and ${quote(name)} would be one attribute: ` +
          `name all columns anew with --header-line ${Math.max(line, 1)} --columns A,B,...`,
      );
    }
    seen.set(toName(name), name);
  }
}
