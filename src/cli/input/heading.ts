import { SECTIONS } from '../../language/text/sections.js';
import { type TokenTree, isVector, itemsOf, print, parseTokenTrees } from '../../language/text/token-tree.js';

/** A query's column names and sort order. A table needs them, and a subscription's updates do not include them. */
export interface Heading {
  readonly columns: readonly string[];
  readonly order: readonly { readonly column: number; readonly descending: boolean }[];
}

const isSection = (form: TokenTree): boolean => typeof form === 'string' && SECTIONS.includes(form);

export function isQuery(form: TokenTree | undefined): boolean {
  return itemsOf(form).slice(0, 1).some(isSection);
}

/** Returns an empty heading if the text is not a query. */
export function headingOf(text: string): Heading {
  const [query] = parseTokenTrees(text).forms;
  const elements = elementsOf(section(query, ':find')).map(print);
  const names = section(query, ':keys').map((name) => print(name).replace(/^:|^"|"$/g, ''));
  const columns = names.length > 0 ? names : elements;
  const keys = section(query, ':order-by').flatMap(flatten).map(print);
  const order = keys
    .map((key, i) => ({
      column: Math.max(elements.indexOf(key), columns.indexOf(key)),
      descending: keys[i + 1] === ':desc',
    }))
    .filter((_, i) => keys[i] !== ':asc' && keys[i] !== ':desc');
  // The rows cannot be sorted here by a key that they do not have, nor by the keys after it.
  const hidden = order.findIndex(({ column }) => column < 0);
  return { columns, order: hidden < 0 ? order : order.slice(0, hidden) };
}

function section(query: TokenTree | undefined, name: string): TokenTree[] {
  const items = itemsOf(query);
  const rest = items.includes(name) ? items.slice(items.indexOf(name) + 1) : [];
  const end = rest.findIndex(isSection);
  const forms = end < 0 ? rest : rest.slice(0, end);
  return !isVector(query) && isVector(forms[0]) ? forms[0].items : forms;
}

/** Returns the columns of `:find`. The forms `[?x ...]`, `[?x ?y]` and `?x .` also give rows, so they are unwrapped. */
function elementsOf(find: TokenTree[]): TokenTree[] {
  return find.flatMap(flatten).filter((form) => form !== '.' && form !== '...');
}

function flatten(form: TokenTree): TokenTree[] {
  return isVector(form) ? form.items.flatMap(flatten) : [form];
}
