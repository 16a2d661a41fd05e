const CONTROL = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

/** Escapes the characters that could move a terminal's cursor, reorder its text or forge a log line. */
export function printable(text: string): string {
  return text.replace(CONTROL, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** Emits a process warning, for a problem that fails no call. */
export function warn(message: string): void {
  process.emitWarning(printable(message), 'FactflowWarning');
}

export function quote(text: string): string {
  return printable(JSON.stringify(text));
}

/** Cuts a user's text to a length that fits in a message. */
export function abbreviate(text: string, length = 80): string {
  return text.length <= length ? text : `${text.slice(0, length).toWellFormed()}...`;
}

export function plural(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;
}

/** "; did you mean x?" if one of `known` is a few edits from `name`, and otherwise the empty string. */
export function suggestion(name: string, known: Iterable<string>): string {
  if (name.length > 100) return '';
  let nearest: string | undefined;
  let least = Math.max(1, Math.floor(name.length / 3)) + 1;
  for (const candidate of known) {
    if (Math.abs(candidate.length - name.length) >= least) continue;
    const distance = editDistance(name.toLowerCase(), candidate.toLowerCase());
    if (distance < least) [nearest, least] = [candidate, distance];
  }
  return nearest === undefined ? '' : `; did you mean ${nearest}?`;
}

/** Counts the insertions, deletions, replacements and swaps of adjacent characters that turn `a` into `b`. */
function editDistance(a: string, b: string): number {
  let older: number[] = [];
  let previous = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      row[j] = Math.min(previous[j] + 1, row[j - 1] + 1, previous[j - 1] + (a[i - 1] === b[j - 1] ? 0 : 1));
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      if (swapped) row[j] = Math.min(row[j], older[j - 2] + 1);
    }
    [older, previous] = [previous, row];
  }
  return previous[b.length];
}
