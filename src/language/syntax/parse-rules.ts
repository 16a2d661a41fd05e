import { expected, type Form, isSequence, print, symbolOf } from '../text/forms.js';
import { CONNECTIVES, parseClauses } from './parse-clauses.js';
import { notePatternVariables, parseAggregate } from './parse-expressions.js';
import { flattenRequired, parseTerm } from './parse-terms.js';
import { read } from '../text/reader.js';
import { faultAt } from '../text/source.js';
import type { Expression, RuleSyntax } from './syntax.js';

const RULE = 'a rule such as [(name ?x) [?x :attribute _]]';

export function parseRules(text: string): RuleSyntax[] {
  return parseRuleForms(read(text));
}

/** Accepts rules with or without an outer vector, so that rule files of either kind can be concatenated. */
export function parseRuleForms(forms: readonly Form[]): RuleSyntax[] {
  return forms.flatMap((form) => (isSequence(form) && !isRule(form) ? form.items : [form])).map(parseRule);
}

function isRule(form: Form): boolean {
  const head = isSequence(form) ? form.items[0] : undefined;
  return head !== undefined && !(isSequence(head) && isSequence(head.items[0]));
}

function parseRule(form: Form): RuleSyntax {
  const [head, ...body] = isSequence(form) ? form.items : [];
  const [operator, ...args] = isSequence(head) ? head.items : [];
  const name = symbolOf(operator);
  if (name === undefined || /^(\?|[$%_]$)/.test(name)) throw expected(RULE, form);
  if (CONNECTIVES.includes(name))
    throw faultAt(operator.at, `${name} is part of the language and cannot name a rule`);
  notePatternVariables(form);
  return {
    name,
    head: flattenRequired(args).map(parseHeadColumn),
    clauses: parseClauses(body),
    text: print(form),
    at: operator.at,
  };
}

function parseHeadColumn(form: Form): Expression {
  return form.kind === 'list' ? parseAggregate(form) : parseTerm(form);
}
