// Groups the tokens of EDN or JSON text by their brackets, without interpreting them. That is enough for the CLI to
// tell a query from a rule, and whether an entry is complete. Nothing here throws: the real parser reports errors.
import { CLOSERS, stripComments, Tokenizer } from './tokenizer.js';

/** A word, a string with its quotes, or a bracketed group of token trees. */
export type TokenTree = string | Group;

interface Group {
  readonly opener: string;
  readonly items: TokenTree[];
}

/** `open` lists the unclosed brackets and quote, such as `[("`. Parse `open + more` to learn if `more` closes them. */
export function parseTokenTrees(text: string): { forms: TokenTree[]; open: string } {
  const forms: TokenTree[] = [];
  const open: Group[] = [{ opener: '', items: forms }];
  const openers = (): string => open.map(({ opener }) => opener).join('');
  const tokens = new Tokenizer(text, 'query');
  for (let kind; (kind = tokens.next()) !== 'end';) {
    const [{ opener, items }, { token }] = [open.at(-1)!, tokens];
    if (kind === 'unclosed') return { forms, open: `${openers()}"` };
    if (kind === 'open') {
      open.push({ opener: token, items: [] });
      append(items, open.at(-1)!);
    } else if (kind !== 'close') append(items, token);
    else if (token === CLOSERS[opener]) open.pop();
    else return { forms, open: '' };
  }
  return { forms, open: openers() };
}

/** A form that follows the discard mark `#_` is dropped together with the mark. */
function append(items: TokenTree[], form: TokenTree): void {
  if (form !== '#_' && items.at(-1) === '#_') items.pop();
  else items.push(form);
}

export function itemsOf(form: TokenTree | undefined): TokenTree[] {
  return typeof form === 'object' ? form.items : [];
}

export function isVector(form: TokenTree | undefined): form is Group {
  return typeof form === 'object' && form.opener === '[';
}

/** Prints a form on one line, without its comments. */
export function print(form: TokenTree): string {
  if (typeof form === 'string') return form;
  return form.opener + form.items.map(print).join(' ') + CLOSERS[form.opener];
}

/** Puts a text on one line, without its comments. Its brackets need not balance. */
export function onOneLine(text: string): string {
  return stripComments(text, (literal) => literal.replace(/\r?\n/g, '\\n'))
    .replace(/\s*[\n\r]\s*/g, ' ')
    .trim();
}
