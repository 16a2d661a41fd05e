import { Decoder } from '../../import/formats/decoder.js';
import { parseTokenTrees } from '../../language/text/token-tree.js';
import type { Entry } from './prompt.js';

/** Yields each entry from a pipe once it is complete. An unclosed last entry is yielded too, and then fails. */
export async function* scriptOf(input: AsyncIterable<Buffer>): AsyncIterable<Entry> {
  const { signal } = new AbortController();
  let [text, open] = ['', ''];
  for await (const line of linesOf(input)) {
    text += line;
    open = parseTokenTrees(open + line).open;
    if (open !== '') continue;
    yield { text, signal };
    text = '';
  }
  if (text !== '') yield { text, signal };
}

/** Each line keeps its line end, which may be part of a string literal. */
async function* linesOf(chunks: AsyncIterable<Buffer>): AsyncIterable<string> {
  let decoder: Decoder | undefined;
  let line = '';
  for await (const chunk of chunks) {
    for (const piece of (decoder ??= new Decoder(chunk)).write(chunk).split(/(?<=[\r\n])/)) {
      line += piece;
      if (!/[\r\n]$/.test(piece)) continue;
      yield line;
      line = '';
    }
  }
  yield line + (decoder?.write(Buffer.alloc(0), true) ?? '');
}
