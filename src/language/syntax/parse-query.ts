import { suggestion } from '../../protocol/index.js';
import { expected, type Form, isSequence, keywordOf, pairsOf, print, symbolOf } from '../text/forms.js';
import { parseClauses } from './parse-clauses.js';
import { parsePull } from './parse-pull.js';
import { parseRuleForms } from './parse-rules.js';
import { parseAggregate, parseBinding, parseCount, parseVariable, required } from './parse-terms.js';
import { read } from '../text/reader.js';
import { faultAt, type Place } from '../text/source.js';
import type { Column, Input, QuerySyntax, SortKey, Window } from './syntax.js';
import { TextCache } from './text-cache.js';

export const SECTIONS = [':find', ':with', ':in', ':where', ':rules', ':order-by', ':limit', ':offset'];
const DIRECTIONS = [':asc', ':desc'];
const QUERY = 'a query such as [:find ?n :where [?e :name ?n]]';

interface Section {
  readonly at: Place;
  readonly items: Form[];
}

/** Parsed queries by text. Parsing costs far more than planning, and applications repeat their queries. */
const cache = new TextCache<QuerySyntax>();

export function parseQuery(text: string): QuerySyntax {
  return cache.get(text) ?? cache.set(text, parseSections(sectionsOf(text)));
}

function sectionsOf(text: string): Map<string, Section> {
  const [query, extra] = read(text);
  if (!query) throw faultAt({ text, offset: 0 }, `the text is empty: expected ${QUERY}`);
  if (query.kind !== 'vector' && query.kind !== 'map') throw expected(QUERY, query);
  if (extra) throw expected('nothing after the query', extra);
  const sections = new Map<string, Section>();
  const start = (key: Form, items: Form[]): Section => {
    const name = keywordOf(key);
    if (name === undefined) throw expected(':find', key);
    if (!SECTIONS.includes(name)) {
      const hint = suggestion(name, SECTIONS) || `; a query has ${SECTIONS.join(', ')}`;
      throw faultAt(key.at, `unknown section ${name}${hint}`);
    }
    if (sections.has(name)) throw faultAt(key.at, `${name} appears twice`);
    return sections.set(name, { at: key.at, items }).get(name)!;
  };
  if (query.kind === 'map') {
    for (const [key, value] of pairsOf(query))
      start(key, value.kind === 'vector' ? [...value.items] : [value]);
  } else {
    let section: Section | undefined;
    for (const item of query.items) {
      if (!section || (keywordOf(item) && !isDirection(item))) section = start(item, []);
      else section.items.push(item);
    }
  }
  if (!sections.get(':find')?.items.length)
    throw faultAt(query.at, 'a query needs :find and something to find');
  return sections;
}

function parseSections(sections: ReadonlyMap<string, Section>): QuerySyntax {
  const items = (name: string): Form[] => sections.get(name)?.items ?? [];
  const elements = findElements(items(':find'));
  const columns = elements.map(print);
  return {
    find: elements.map(parseElement),
    columns,
    with: items(':with').map(parseVariable),
    inputs: items(':in').flatMap(parseInput),
    clauses: parseClauses(items(':where')),
    rules: parseRuleForms(items(':rules')),
    order: parseOrder(items(':order-by'), columns),
    window: parseWindow(sections.get(':offset'), sections.get(':limit')),
  };
}

/** Accepts Datomic's `[?x ...]`, `[?x ?y]` and `?x .` in `:find`, but ignores their shapes: a result is always rows. */
function findElements(items: readonly Form[]): readonly Form[] {
  const [first, second] = items;
  if (items.length === 2 && symbolOf(second) === '.') return [first];
  if (items.length > 1 || first.kind !== 'vector' || first.items.length === 0) return items;
  return first.items.length === 2 && symbolOf(first.items[1]) === '...' ? [first.items[0]] : first.items;
}

function parseElement(form: Form): Column {
  if (form.kind !== 'list') return { term: parseVariable(form) };
  if (symbolOf(form.items[0]) !== 'pull') return parseAggregate(form);
  const first = symbolOf(form.items[1]) === '$' ? 2 : 1;
  const term = parseVariable(required(form, first, 'a variable'));
  const pull = parsePull(required(form, first + 1, 'a pull pattern'));
  if (form.items.length > first + 2) throw expected('nothing after the pull pattern', form.items[first + 2]);
  return { term, pull };
}

function parseInput(form: Form): Input[] {
  return ['$', '%'].includes(symbolOf(form) ?? '')
    ? []
    : [{ binding: parseBinding(form), text: print(form) }];
}

function isDirection(form: Form | undefined): boolean {
  return DIRECTIONS.includes(keywordOf(form) ?? '');
}

/** Parses `:order-by`. Vectors are flattened, and an element sorts in ascending order unless `:desc` follows it. */
function parseOrder(items: readonly Form[], columns: readonly string[]): SortKey[] {
  const flatten = (form: Form): Form[] => (form.kind === 'vector' ? form.items.flatMap(flatten) : [form]);
  return items.flatMap(flatten).flatMap((form, i, all) => {
    if (i > 0 && isDirection(form) && !isDirection(all[i - 1])) return [];
    const column = columns.indexOf(print(form));
    if (column >= 0) return [{ column, descending: keywordOf(all[i + 1]) === ':desc' }];
    const what =
      isSequence(form) || symbolOf(form) ? 'an element of :find' : 'an element of :find, :asc or :desc';
    throw expected(`${what} (${columns.join(', ')})`, form);
  });
}

function parseWindow(offset: Section | undefined, limit: Section | undefined): Window | undefined {
  const count = ({ at, items }: Section): number => {
    if (items.length !== 1) throw faultAt(at, 'this section takes one whole number');
    return parseCount(items[0]);
  };
  if (!offset && !limit) return undefined;
  return { offset: offset ? count(offset) : 0, limit: limit ? count(limit) : Number.MAX_SAFE_INTEGER };
}
