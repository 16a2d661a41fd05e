import { type Datum, plural, suggestion } from '../../protocol/index.js';
import { type Collection, expected, type Form, isSequence, symbolOf } from '../text/forms.js';
import { AGGREGATES, constant, type Term, type Variable } from '../program.js';
import { faultAt } from '../text/source.js';
import { type Binding, type Column, WILDCARD } from './syntax.js';

/** The minimum and maximum number of inputs, for the aggregates that do not take exactly one. */
const INPUTS: Readonly<Record<string, readonly [number, number] | undefined>> = {
  covariance: [2, 2],
  cofactor: [1, 64],
  regression: [2, 32],
};

export function parseVariable(form: Form): Variable {
  const name = symbolOf(form);
  if (name === undefined || !/^\?./.test(name)) throw expected('a variable such as ?x', form);
  return { kind: 'variable', name, at: form.at };
}

/** Flattens the vector in which Datomic lists the variables that must be bound. The safety check infers those. */
export function flattenRequired(forms: readonly Form[]): Form[] {
  return forms[0]?.kind === 'vector' ? [...forms[0].items, ...forms.slice(1)] : [...forms];
}

export function parseVariables(form: Form): Variable[] {
  if (form.kind !== 'vector') throw expected('a vector of variables such as [?x]', form);
  return flattenRequired(form.items).map(parseVariable);
}

/** Where each constant starts in its text, if the parser would have accepted any other string or number there. */
export const constantOffsets = new WeakMap<Term, number>();

function parseConstant(form: Form): Term {
  const term = constant(parseData(form));
  constantOffsets.set(term, form.at.offset);
  return term;
}

/** A variable, a constant or `_`. */
export function parseTerm(form: Form): Term {
  if (form.kind === 'value') return parseConstant(form);
  if (symbolOf(form) === WILDCARD) return { kind: 'variable', name: WILDCARD, at: form.at };
  if (!symbolOf(form)?.startsWith('?')) throw expected('a variable, a constant or _', form);
  return parseVariable(form);
}

/** A function's argument: a variable, or a constant, which may be a collection. */
export function parseArgument(form: Form): Term {
  if (form.kind === 'list')
    throw faultAt(form.at, 'calls do not nest: bind this one to a variable in a clause of its own');
  return form.kind === 'symbol' ? parseVariable(form) : parseConstant(form);
}

function parseData(form: Form): Datum {
  if (form.kind === 'value') return form.value;
  if (form.kind === 'vector' || form.kind === 'set') return form.items.map(parseData);
  throw expected('a constant', form);
}

export function parseBinding(form: Form): Binding {
  if (symbolOf(form) === WILDCARD) return parseTerm(form) as Variable;
  if (form.kind === 'symbol') return parseVariable(form);
  if (form.kind !== 'vector' || form.items.length === 0) {
    throw expected('a binding: ?x, [?x ?y], [?x ...] or [[?x ?y]]', form);
  }
  const [first, second, ...rest] = form.items;
  const repeats = rest.length === 0 && (second ? symbolOf(second) === '...' : first.kind === 'vector');
  if (repeats) return { kind: 'collection', element: parseBinding(first) };
  return { kind: 'tuple', parts: form.items.map(parseBinding) };
}

export function parseCount(form: Form, least = 0): number {
  if (form.kind === 'value' && Number.isInteger(form.value) && (form.value as number) >= least) {
    return form.value as number;
  }
  throw expected(`a whole number from ${least} up`, form);
}

export function parseAggregate(form: Form): Column {
  const [operator, ...args] = isSequence(form) ? form.items : [];
  const symbol = symbolOf(operator);
  if (symbol === undefined) throw expected('an aggregate such as (sum ?x)', form);
  const name = AGGREGATES.find((known) => known === symbol);
  if (!name) {
    const hint = suggestion(symbol, AGGREGATES) || `; the aggregates are ${AGGREGATES.join(', ')}`;
    throw faultAt(operator.at, `unknown aggregate ${symbol}${hint}`);
  }
  if (args.length === 2 && (name === 'min' || name === 'max')) {
    return { term: parseVariable(args[1]), aggregate: { name, limit: parseCount(args[0], 1) } };
  }
  const [least, most] = INPUTS[name] ?? [1, 1];
  if (args.length < least || args.length > most) {
    const wanted = (least < most ? `${least} to ` : '') + plural(most, 'variable');
    throw faultAt(form.at, `${name} takes ${wanted}, but was given ${plural(args.length, 'argument')}`);
  }
  const [term, ...further] = args.map(parseVariable);
  return { term, further, aggregate: further.length > 0 ? { name, further: further.length } : { name } };
}

/** Returns a form's item at `index`. If it is missing, the error says that `what` was expected. */
export function required(form: Collection, index: number, what: string): Form {
  if (index < form.items.length) return form.items[index];
  throw faultAt(form.at, `this form ends too soon: expected ${what}`);
}
