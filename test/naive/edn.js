// Just enough EDN for the programs that tests write. Lists and vectors become arrays, with `list` set on
// lists. Symbols become JavaScript symbols, and keywords objects that are the same for the same name.

export class Keyword {
  static #known = new Map();

  static of(text) {
    if (!Keyword.#known.has(text))
      Keyword.#known.set(text, Object.assign(new Keyword(), { name: text.slice(1) }));
    return Keyword.#known.get(text);
  }
}

export const nameOf = (form) =>
  typeof form === 'symbol' ? form.description : form instanceof Keyword ? `:${form.name}` : '';

export function readAll(text) {
  const stack = [[]];
  let blanks = 0;
  for (const [token] of text.matchAll(/;.*|(?:#inst )?"(?:\\.|[^"])*"|[()[\]{}]|[^\s,()[\]{}]+/g)) {
    if (token.startsWith(';')) continue;
    if ('([{'.includes(token)) stack.push(Object.assign([], { list: token === '(', isMap: token === '{' }));
    else if (')]}'.includes(token)) stack.at(-2).push(stack.pop());
    else if (/^("|-?\d|true$|false$)/.test(token)) stack.at(-1).push(JSON.parse(token));
    else if (token.startsWith('#inst')) stack.at(-1).push(new Date(JSON.parse(token.slice(5))));
    else if (token.startsWith(':')) stack.at(-1).push(Keyword.of(token));
    else stack.at(-1).push(Symbol.for(token === '_' ? `?_${blanks++}` : token));
  }
  return stack[0];
}
