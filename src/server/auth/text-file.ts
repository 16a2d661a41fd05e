import { readFile } from 'node:fs/promises';
import { invalid, messageOf, quote } from '../../protocol/index.js';

const MARKS = { efbbbf: 'utf-8', fffe: 'utf-16le', feff: 'utf-16be' };

/**
 * Reads a file of keys or certificates as an editor may have saved it: with a byte-order mark, or in UTF-16. With
 * `latin1`, each character of the result is one byte of the file. A file with a byte-order mark is converted to UTF-8
 * first.
 */
export async function readText(path: string, encoding: 'utf8' | 'latin1' = 'utf8'): Promise<string> {
  const bytes = await readFile(path).catch((error: unknown) => {
    throw invalid(`cannot read ${quote(path)}: ${messageOf(error)}`);
  });
  const marked = Object.entries(MARKS).find(([mark]) => bytes.toString('hex', 0, 3).startsWith(mark));
  return (marked ? Buffer.from(new TextDecoder(marked[1]).decode(bytes)) : bytes).toString(encoding);
}
