import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { sketch } from '../input/sketch.js';
import type { Entry } from './prompt.js';

/** Entries from a pipe, each as soon as it is whole. One that is left open at the end is given too, to be refused. */
export async function* scriptOf(input: Readable): AsyncIterable<Entry> {
  const { signal } = new AbortController();
  const lines = createInterface({ input, crlfDelay: Infinity });
  let text = '';
  let open = '';
  try {
    for await (const line of lines) {
      text += `${line}\n`;
      open = sketch(`${open}${line}\n`).open;
      if (open !== '') continue;
      yield { text, signal };
      text = '';
    }
    if (text !== '') yield { text, signal };
  } finally {
    lines.close();
    input.destroy();
  }
}
