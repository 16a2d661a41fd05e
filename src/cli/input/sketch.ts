// The brackets and words of EDN or JSON text, without their meaning. A client needs no more to tell what kind of text
// it has and whether that is whole. It never fails: finding faults is left to whoever reads the text in earnest.

/** A word, a string with its quotes, or what a pair of brackets holds. */
export type Form = string | Group;

export interface Group {
  readonly opener: string;
  readonly items: Form[];
}

export interface Sketch {
  readonly forms: Form[];
  /** The brackets and the quote that more text could close. They can stand for the text when that is sketched. */
  readonly open: string;
}

const TOKEN = /#?"[^"\\]*(?:\\[^]?[^"\\]*)*("?)|;[^\n\r]*|#_|#\{|[()[\]{}]|[^\s,;"'()[\]{}][^\s,;"()[\]{}]*/g;
const CLOSERS = new Map([
  ['(', ')'],
  ['[', ']'],
  ['{', '}'],
  ['#{', '}'],
]);

export function sketch(text: string): Sketch {
  const top: Group = { opener: '', items: [] };
  const open = [top];
  const openers = (): string => open.map(({ opener }) => opener).join('');
  for (const [token, endQuote] of text.matchAll(TOKEN)) {
    const { opener, items } = open.at(-1)!;
    if (endQuote === '') return { forms: top.items, open: `${openers()}"` };
    if (CLOSERS.has(token)) {
      open.push({ opener: token, items: [] });
      append(items, open.at(-1)!);
    } else if (token === CLOSERS.get(opener)) open.pop();
    else if (')]}'.includes(token)) return { forms: top.items, open: '' };
    else if (!token.startsWith(';')) append(items, token);
  }
  return { forms: top.items, open: openers() };
}

function append(items: Form[], form: Form): void {
  if (form !== '#_' && items.at(-1) === '#_') items.pop();
  else items.push(form);
}

/** Nothing, unless the form is a group. */
export function itemsOf(form: Form | undefined): Form[] {
  return typeof form === 'object' ? form.items : [];
}

export function isVector(form: Form | undefined): form is Group {
  return typeof form === 'object' && form.opener === '[';
}

/** The form on one line, without its comments. */
export function print(form: Form): string {
  if (typeof form === 'string') return form;
  return form.opener + form.items.map(print).join(' ') + CLOSERS.get(form.opener);
}

/** The same text on one line, whether it is whole or not. */
export function onOneLine(text: string): string {
  return text
    .replace(TOKEN, (token) => (token.startsWith(';') ? '' : token.replace(/\r?\n/g, '\\n')))
    .replace(/\s*[\n\r]\s*/g, ' ')
    .trim();
}
