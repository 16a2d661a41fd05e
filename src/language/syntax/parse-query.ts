import { plural, suggestion } from '../../protocol/index.js';
import { expected, type Form, keywordOf, pairsOf, print, symbolOf } from '../text/forms.js';
import { withListsAsRelations } from './list-inputs.js';
import { parseClauses } from './parse-clauses.js';
import { notePatternVariables, parseApplication, parseExpression } from './parse-expressions.js';
import { parsePull } from './parse-pull.js';
import { parseRuleForms } from './parse-rules.js';
import { parseBinding, parseCount, parseVariable, required } from './parse-terms.js';
import { read } from '../text/reader.js';
import { SECTIONS } from '../text/sections.js';
import { faultAt, type Place } from '../text/source.js';
import {
  type Application,
  type Expression,
  type Input,
  type PullPattern,
  type QuerySyntax,
  type SortKey,
  type Window,
} from './syntax.js';
import { TextCache } from './text-cache.js';

const DIRECTIONS = [':asc', ':desc'];
const QUERY = 'a query such as [:find ?n :where [?e :name ?n]]';

interface Section {
  readonly at: Place;
  readonly items: Form[];
}

/** Parsed queries by text. Parsing costs far more than planning, and applications repeat their queries. */
const cache = new TextCache<QuerySyntax>();

export function parseQuery(text: string): QuerySyntax {
  return cache.get(text) ?? cache.set(text, withListsAsRelations(parseSections(sectionsOf(text))));
}

/** Rules may follow the query, after `%`. That is how clients pass the option `rules`. */
function sectionsOf(text: string): Map<string, Section> {
  const [query, extra, ...rules] = read(text);
  if (!query) throw faultAt({ text, offset: 0 }, `the text is empty: expected ${QUERY}`);
  if (query.kind !== 'vector' && query.kind !== 'map') throw expected(QUERY, query);
  if (extra && symbolOf(extra) !== '%') throw expected('nothing after the query', extra);
  notePatternVariables(query);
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
  if (extra)
    sections.set(':rules', { at: extra.at, items: [...(sections.get(':rules')?.items ?? []), ...rules] });
  return sections;
}

function parseSections(sections: ReadonlyMap<string, Section>): QuerySyntax {
  const items = (name: string): Form[] => sections.get(name)?.items ?? [];
  const found = findElements(items(':find'));
  const columns = parseKeys(sections.get(':keys'), found.length) ?? found.map(print);
  const { order, hidden } = parseOrder(items(':order-by'), found, columns);
  const elements = [...found, ...hidden].map(parseElement);
  return {
    find: elements.map(({ expression }) => expression),
    hidden: hidden.length,
    pulls: elements.map(({ pull }) => pull),
    columns,
    having: items(':having').map(parseCondition),
    with: items(':with').map(parseVariable),
    inputs: items(':in').flatMap(parseInput),
    clauses: parseClauses(items(':where')),
    rules: parseRuleForms(items(':rules')),
    order,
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

function parseElement(form: Form): { expression: Expression; pull?: PullPattern } {
  if (form.kind !== 'list' && form.kind !== 'value') return { expression: parseVariable(form) };
  if (form.kind !== 'list' || symbolOf(form.items[0]) !== 'pull')
    return { expression: parseExpression(form, true) };
  const first = symbolOf(form.items[1]) === '$' ? 2 : 1;
  const expression = parseVariable(required(form, first, 'a variable'));
  const pull = parsePull(required(form, first + 1, 'a pull pattern'));
  if (form.items.length > first + 2) throw expected('nothing after the pull pattern', form.items[first + 2]);
  return { expression, pull };
}

function parseKeys(section: Section | undefined, count: number): string[] | undefined {
  const names = section?.items.map((form) => {
    const name = form.kind === 'value' ? (keywordOf(form)?.slice(1) ?? form.value) : symbolOf(form);
    if (typeof name !== 'string') throw expected('the name of a column', form);
    return name;
  });
  if (!section || !names) return undefined;
  if (names.length !== count)
    throw faultAt(
      section.at,
      `:keys has ${plural(names.length, 'name')}, but :find has ${plural(count, 'element')}`,
    );
  const repeated = names.findIndex((name, i) => names.indexOf(name) < i);
  if (repeated >= 0)
    throw faultAt(section.items[repeated].at, `two columns have the name ${names[repeated]}`);
  return names;
}

function parseCondition(form: Form): Application {
  const call = form.kind === 'vector' && form.items.length === 1 ? form.items[0] : form;
  if (call.kind !== 'list') throw expected('a filter such as [(> (sum ?x) 100)]', form);
  return parseApplication(call, true);
}

function parseInput(form: Form): Input[] {
  return ['$', '%'].includes(symbolOf(form) ?? '')
    ? []
    : [{ binding: parseBinding(form), text: print(form) }];
}

function isDirection(form: Form | undefined): boolean {
  return DIRECTIONS.includes(keywordOf(form) ?? '');
}

/**
 * Parses `:order-by`. Vectors are flattened, and a key sorts in ascending order unless `:desc` follows it. A key that is
 * not a column of the result is hidden, and is numbered after the columns.
 */
function parseOrder(
  items: readonly Form[],
  found: readonly Form[],
  columns: readonly string[],
): { order: SortKey[]; hidden: Form[] } {
  const flatten = (form: Form): Form[] => (form.kind === 'vector' ? form.items.flatMap(flatten) : [form]);
  const [texts, hidden] = [found.map(print), [] as Form[]];
  const columnOf = (form: Form): number => {
    const column = [texts, columns].map((names) => names.indexOf(print(form))).find((place) => place >= 0);
    if (column !== undefined) return column;
    if (form.kind !== 'list' && !symbolOf(form)?.startsWith('?'))
      throw expected(`a variable, an expression, a column (${columns.join(', ')}), :asc or :desc`, form);
    hidden.push(form);
    return texts.push(print(form)) - 1;
  };
  const order = items.flatMap(flatten).flatMap((form, i, all) => {
    if (i > 0 && isDirection(form) && !isDirection(all[i - 1])) return [];
    return [{ column: columnOf(form), descending: keywordOf(all[i + 1]) === ':desc' }];
  });
  return { order, hidden };
}

function parseWindow(offset: Section | undefined, limit: Section | undefined): Window | undefined {
  const count = ({ at, items }: Section): number => {
    if (items.length !== 1) throw faultAt(at, 'this section takes one whole number');
    return parseCount(items[0]);
  };
  if (!offset && !limit) return undefined;
  return { offset: offset ? count(offset) : 0, limit: limit ? count(limit) : Number.MAX_SAFE_INTEGER };
}
