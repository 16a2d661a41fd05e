import { plural, suggestion } from '../../protocol/index.js';
import { builtinNamed, builtinNames, BUILTINS } from '../functions/builtins.js';
import { compilePattern } from '../functions/patterns.js';
import { BY_PATTERN } from '../functions/text.js';
import { AGGREGATES } from '../program.js';
import { type Collection, expected, type Form, isSequence, symbolOf } from '../text/forms.js';
import { faultAt } from '../text/source.js';
import {
  checkAttribute,
  constantOffsets,
  parseConstant,
  parseCount,
  parseVariable,
  required,
  withoutSource,
} from './parse-terms.js';
import {
  type Application,
  CONDITIONALS,
  type Expression,
  isApplication,
  LOOKUPS,
  partsOf,
} from './syntax.js';

/** The minimum and maximum number of inputs, for the aggregates that do not take exactly one. */
const INPUTS: Readonly<Record<string, readonly [number, number] | undefined>> = {
  covariance: [2, 2],
  cofactor: [1, 64],
  regression: [2, 32],
};

/** Parses a variable, a constant, which may be a collection, or a call. `isGrouped` allows aggregates in it. */
export function parseExpression(form: Form, isGrouped = false): Expression {
  if (form.kind === 'list') return parseApplication(form, isGrouped);
  return form.kind === 'symbol' ? parseVariable(form) : parseConstant(form);
}

export function parseApplication(form: Collection, isGrouped = false): Application {
  if (isGrouped && isAggregate(form)) return parseAggregate(form);
  const operator = required(form, 0, 'a function');
  const named = functionNamed(operator, isGrouped);
  const forms = LOOKUPS.has(named) ? withoutSource(form.items.slice(1)) : form.items.slice(1);
  const { least, most } = LOOKUPS.get(named) ?? CONDITIONALS.get(named) ?? BUILTINS.get(named)!;
  if (forms.length < least || forms.length > most) {
    const range = least === most ? '' : most === Infinity ? 'at least ' : `${least} to `;
    const wanted = range + plural(most === Infinity ? least : most, 'argument');
    throw faultAt(operator.at, `${symbolOf(operator)} takes ${wanted}, but was given ${forms.length}`);
  }
  const name = BUILTINS.has(named + BY_PATTERN) && isPattern(forms[1]) ? named + BY_PATTERN : named;
  const args = forms.map((each) => parseExpression(each, isGrouped));
  if (LOOKUPS.has(name)) forms.slice(1, name === 'get-else' ? 2 : undefined).forEach(checkAttribute);
  if (name === 're-find' || name === 're-matches') checkPattern(args[0], forms[0]);
  if (name !== named) checkPattern(args[1], forms[1]);
  if (CONDITIONALS.has(name)) args.flatMap(partsOf).forEach((part) => checkUnder(name, part));
  return { kind: 'application', name, args, at: form.at };
}

function functionNamed(operator: Form, isGrouped: boolean): string {
  const symbol = symbolOf(operator);
  if (symbol === undefined) throw expected('the name of a function', operator);
  const name = LOOKUPS.has(symbol) || CONDITIONALS.has(symbol) ? symbol : builtinNamed(symbol);
  if (name !== undefined) return name;
  if (symbol === 'pull') throw faultAt(operator.at, 'pull must be a whole element of :find');
  if (AGGREGATES.some((known) => known === symbol)) {
    const places = ':find, :having, :order-by, the head of a rule or an aggregate clause';
    throw faultAt(
      operator.at,
      `the aggregate ${symbol} may stand only in ${places}, and in no other aggregate${symbol === 'distinct' ? '; see count-distinct' : ''}`,
    );
  }
  const known = [
    ...(isGrouped ? AGGREGATES : []),
    ...builtinNames(),
    ...LOOKUPS.keys(),
    ...CONDITIONALS.keys(),
  ];
  const hint = suggestion(symbol.replace(/^.+\//, ''), known) || (isGrouped ? AGGREGATES_HINT : '');
  throw faultAt(operator.at, `unknown ${isGrouped ? 'function or aggregate' : 'function'} ${symbol}${hint}`);
}

const AGGREGATES_HINT = `; the aggregates are ${AGGREGATES.join(', ')}`;

/** Whether a form is written as a regular expression, although its value is a string. */
function isPattern(form: Form): boolean {
  if (form.kind === 'list') return symbolOf(form.items[0]) === 're-pattern';
  return patternVariables.has(form) || form.at.text.startsWith('#"', form.at.offset);
}

const patternVariables = new WeakSet<Form>();

/** Must be called on a query or a rule before it is parsed. Finds the variables that it binds to regular expressions. */
export function notePatternVariables(whole: Form): void {
  const within = (form: Form): Form[] => ('items' in form ? [form, ...form.items.flatMap(within)] : [form]);
  const forms = within(whole);
  const bound = forms.flatMap((form) => {
    const [call, target] = form.kind === 'vector' && form.items.length === 2 ? form.items : [];
    const [operator, arg] = call?.kind === 'list' ? call.items : [];
    const binds = arg && (isPattern(call) || (symbolOf(operator) === 'ground' && isPattern(arg)));
    return (binds && symbolOf(target)) || [];
  });
  for (const form of forms)
    if (form.kind === 'symbol' && bound.includes(form.name)) patternVariables.add(form);
}

function checkPattern(pattern: Expression, form: Form): void {
  if (pattern.kind !== 'constant') return;
  constantOffsets.delete(pattern);
  const compiled = typeof pattern.value === 'string' && compilePattern(pattern.value);
  if (typeof compiled === 'string') throw faultAt(form.at, `this is not a regular expression: ${compiled}`);
}

/** A lookup is a join, which runs before the conditional around it. So it must have a result whatever the condition. */
function checkUnder(conditional: string, part: Expression): void {
  if (!isApplication(part) || !LOOKUPS.has(part.name)) return;
  if (part.name !== 'get-some' && !part.args.some(isApplication)) return;
  const cause = `a lookup that may have no result cannot stand within ${conditional}`;
  throw faultAt(part.at, `${cause}: bind it in a clause of its own`);
}

/** `min` and `max` of several values are functions, except in `(min n ?x)`. */
function isAggregate(form: Form): boolean {
  const [operator, ...args] = form.kind === 'list' ? form.items : [];
  const name = AGGREGATES.find((known) => known === symbolOf(operator));
  if ((name !== 'min' && name !== 'max') || args.length < 2) return name !== undefined;
  const isCount = args[0].kind === 'value' && typeof args[0].value === 'number';
  return args.length === 2 && isCount && !holdsAggregate(args[1]);
}

function holdsAggregate(form: Form): boolean {
  return form.kind === 'list' && (isAggregate(form) || form.items.some(holdsAggregate));
}

export function parseAggregate(form: Form): Application {
  const [operator, ...forms] = isSequence(form) ? form.items : [];
  const symbol = symbolOf(operator);
  if (symbol === undefined) throw expected('an aggregate such as (sum ?x)', form);
  const name = AGGREGATES.find((known) => known === symbol);
  if (!name)
    throw faultAt(
      operator.at,
      `unknown aggregate ${symbol}${suggestion(symbol, AGGREGATES) || AGGREGATES_HINT}`,
    );
  const application = { kind: 'application', name, at: form.at } as const;
  if (forms.length === 2 && (name === 'min' || name === 'max'))
    return {
      ...application,
      args: [parseExpression(forms[1])],
      aggregate: {
        name,
        limit: parseCount(forms[0], 1, `; to call the function ${name}, put the number last`),
      },
    };
  const [least, most] = INPUTS[name] ?? [1, 1];
  if (forms.length < least || forms.length > most) {
    const wanted = (least < most ? `${least} to ` : '') + plural(most, 'argument');
    throw faultAt(form.at, `${name} takes ${wanted}, but was given ${forms.length}`);
  }
  const [args, further] = [forms.map((each) => parseExpression(each)), forms.length - 1];
  return { ...application, args, aggregate: further > 0 ? { name, further } : { name } };
}
