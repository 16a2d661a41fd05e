import { basename, extname } from 'node:path';
import { invalid } from '../../protocol/index.js';
import type { InputFile } from './input-file.js';
import type { ImportOptions } from '../options.js';
import { recordSource } from './record-rows.js';
import type { Format, RowSource } from '../rows.js';
import { csvSource } from './csv-rows.js';
import { STANDARD_INPUT } from './read-text.js';

const EXTENSIONS: Readonly<Record<string, Format>> = {
  '.csv': 'csv',
  '.tsv': 'tsv',
  '.tab': 'tsv',
  '.json': 'json',
  '.jsonl': 'jsonl',
  '.ndjson': 'jsonl',
  '.edn': 'edn',
};

export async function openSource(path: string, input: InputFile, options: ImportOptions): Promise<RowSource> {
  const sample = await input.sample();
  if (sample.trim() === '') throw invalid('it is empty');
  const named = EXTENSIONS[extname(unpackedName(path)).toLowerCase()];
  // A file named .jsonl often holds a plain JSON array.
  const isArray = named === 'jsonl' && /^\s*\[\s*\{/.test(sample);
  const format = options.format ?? (isArray ? 'json' : (named ?? recognise(sample)));
  return format === 'csv' || format === 'tsv'
    ? csvSource(input, format, sample, options)
    : recordSource(input, format, options.rows);
}

export function stemOf(path: string): string {
  const name = unpackedName(path);
  return path === STANDARD_INPUT ? 'stdin' : basename(name, extname(name));
}

function unpackedName(path: string): string {
  return path.replace(/\.gz$/i, '');
}

function recognise(sample: string): Format {
  const start = sample.trimStart();
  if (/^(;.*\n\s*)*([[(]\s*)?(\{\s*:|#:|\[[^\n,]*\s:|\[:)/.test(start)) return 'edn';
  if (/^\{.*\}\s*\n\s*\{/.test(start)) return 'jsonl';
  return /^(\[\s*[[\]{]|\{\s*["}])/.test(start) ? 'json' : 'csv';
}
