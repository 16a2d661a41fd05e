import { Keyword, plural, suggestion } from '../../protocol/index.js';
import { builtinNamed, builtinNames, BUILTINS } from '../functions/builtins.js';
import { type Collection, expected, type Form, isSequence, pairsOf, symbolOf } from '../text/forms.js';
import {
  constantOffsets,
  parseAggregate,
  parseArgument,
  parseBinding,
  parseTerm,
  parseVariable,
  parseVariables,
  required,
} from './parse-terms.js';
import { compilePattern } from '../functions/patterns.js';
import type { Term } from '../program.js';
import { faultAt } from '../text/source.js';
import type { Clause } from './syntax.js';

export const CONNECTIVES = ['and', 'or', 'or-join', 'not', 'not-join', 'aggregate'];

/** Functions that read facts. They take an entity and then attributes, and are lowered to patterns. */
export const LOOKUPS: ReadonlyMap<string, { least: number; most: number }> = new Map([
  ['missing?', { least: 2, most: 2 }],
  ['get-else', { least: 3, most: 3 }],
  ['get-some', { least: 2, most: 17 }],
]);

export function parseClauses(forms: readonly Form[]): Clause[] {
  return forms.flatMap(parseClause);
}

function parseClause(form: Form): Clause[] {
  if (!isSequence(form) || form.items.length === 0) throw expected('a clause such as [?e :name ?n]', form);
  const clause = { ...form, items: withoutSource(form.items) };
  const first = required(clause, 0, 'an entity or a rule name');
  if (first.kind === 'list') return [parseCall(clause, first)];
  const name = symbolOf(first);
  if (name === undefined || name === '_' || name.startsWith('?')) return [parsePattern(clause)];
  const { at, items } = clause;
  const body = (from: number): readonly Form[] => [
    required(clause, from, 'a clause'),
    ...items.slice(from + 1),
  ];
  const listed = (): ReturnType<typeof parseVariables> =>
    parseVariables(required(clause, 1, 'a vector of variables'));
  switch (name) {
    case 'and':
      return parseClauses(body(1));
    case 'not':
      return [{ kind: 'not', clauses: parseClauses(body(1)), at }];
    case 'not-join':
      return [{ kind: 'not', listed: listed(), clauses: parseClauses(body(2)), at }];
    case 'or':
      return [{ kind: 'or', branches: body(1).map(parseClause), at }];
    case 'or-join':
      return [{ kind: 'or', listed: listed(), branches: body(2).map(parseClause), at }];
    case 'aggregate':
      return [
        {
          kind: 'aggregate',
          listed: listed(),
          outputs: parseOutputs(clause),
          clauses: parseClauses(body(3)),
          at,
        },
      ];
    default:
      return [{ kind: 'rule', name, terms: items.slice(1).map(parseTerm), at: first.at }];
  }
}

/** Drops a leading `$`, with which Datomic names a clause's database. A query here has only one database. */
function withoutSource(items: readonly Form[]): readonly Form[] {
  return symbolOf(items[0]) === '$' ? items.slice(1) : items;
}

function parsePattern({ items, at }: Collection): Clause {
  if (items.length > 3)
    throw faultAt(items[3].at, 'a pattern has at most three places: [entity attribute value]');
  const terms = items.map(parseTerm);
  if (terms[1]?.kind === 'constant') checkAttribute(terms[1], items[1]);
  return { kind: 'pattern', terms, at };
}

function checkAttribute(term: Term, form: Form): void {
  if (term.kind === 'constant' && !(term.value instanceof Keyword)) {
    throw expected('an attribute, which is a keyword such as :user/name', form);
  }
}

function parseOutputs(clause: Collection): Extract<Clause, { kind: 'aggregate' }>['outputs'] {
  const what = 'a map such as {?total (sum ?x)}';
  const form = required(clause, 2, what);
  if (form.kind !== 'map' || form.items.length === 0) throw expected(what, form);
  return pairsOf(form).map(([target, column]) => ({
    target: parseVariable(target),
    column: parseAggregate(column),
  }));
}

function parseCall({ items, at }: Collection, application: Collection): Clause {
  if (items.length > 2)
    throw faultAt(items[2].at, 'a call takes one binding: put several variables in a vector');
  const operator = required(application, 0, 'a function');
  const symbol = symbolOf(operator);
  if (symbol === undefined) throw expected('the name of a function', operator);
  const name = LOOKUPS.has(symbol) ? symbol : builtinNamed(symbol);
  if (name === undefined) {
    const hint = suggestion(symbol.replace(/^.+\//, ''), [...builtinNames(), ...LOOKUPS.keys()]);
    throw faultAt(operator.at, `unknown function ${symbol}${hint}`);
  }
  const args = LOOKUPS.has(name) ? withoutSource(application.items.slice(1)) : application.items.slice(1);
  const { least, most } = LOOKUPS.get(name) ?? BUILTINS.get(name)!;
  if (args.length < least || args.length > most) {
    const range = least === most ? '' : most === Infinity ? 'at least ' : `${least} to `;
    const wanted = range + plural(most === Infinity ? least : most, 'argument');
    throw faultAt(operator.at, `${symbol} takes ${wanted}, but was given ${args.length}`);
  }
  const terms = args.map(parseArgument);
  if (LOOKUPS.has(name)) {
    for (let i = 1; i < (name === 'get-else' ? 2 : args.length); i++) checkAttribute(terms[i], args[i]);
  }
  if (name === 're-find' || name === 're-matches') checkPattern(terms[0], args[0]);
  return { kind: 'call', name, terms, binding: items[1] && parseBinding(items[1]), at };
}

function checkPattern(term: Term, form: Form): void {
  constantOffsets.delete(term);
  const compiled = term.kind === 'constant' && typeof term.value === 'string' && compilePattern(term.value);
  if (typeof compiled === 'string') throw faultAt(form.at, `this is not a regular expression: ${compiled}`);
}
