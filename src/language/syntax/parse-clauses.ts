import { type Collection, expected, type Form, isSequence, pairsOf, symbolOf } from '../text/forms.js';
import { parseAggregate, parseApplication } from './parse-expressions.js';
import {
  checkAttribute,
  parseBinding,
  parseTerm,
  parseVariable,
  parseVariables,
  required,
  withoutSource,
} from './parse-terms.js';
import { faultAt } from '../text/source.js';
import type { Clause } from './syntax.js';

export const CONNECTIVES = ['and', 'or', 'or-join', 'not', 'not-join', 'aggregate'];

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

function parsePattern({ items, at }: Collection): Clause {
  if (items.length > 3)
    throw faultAt(items[3].at, 'a pattern has at most three places: [entity attribute value]');
  const terms = items.map(parseTerm);
  if (items[1]) checkAttribute(items[1]);
  return { kind: 'pattern', terms, at };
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
  return {
    kind: 'call',
    expression: parseApplication(application),
    binding: items[1] && parseBinding(items[1]),
    at,
  };
}
