import { type Datum, Keyword } from '../../protocol/index.js';
import { type Collection, expected, type Form, keywordOf, symbolOf } from '../text/forms.js';
import { constant, type Term, type Variable } from '../program.js';
import { faultAt } from '../text/source.js';
import { type Binding, WILDCARD } from './syntax.js';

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

export function parseConstant(form: Form): Term {
  const term = constant(parseData(form));
  constantOffsets.set(term, form.at.offset);
  return term;
}

/** A variable, a constant or `_`. */
export function parseTerm(form: Form): Term {
  if (form.kind === 'value') return parseConstant(form);
  if (symbolOf(form) === WILDCARD) return { kind: 'variable', name: WILDCARD, at: form.at };
  if (form.kind === 'vector' && form.items.length === 2 && keywordOf(form.items[0]))
    throw faultAt(
      form.at,
      `there are no lookup refs: match the entity with [?e ${keywordOf(form.items[0])} ...]`,
    );
  if (!symbolOf(form)?.startsWith('?')) throw expected('a variable, a constant or _', form);
  return parseVariable(form);
}

export function parseData(form: Form): Datum {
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

export function parseCount(form: Form, least = 0, hint = ''): number {
  if (form.kind === 'value' && Number.isInteger(form.value) && (form.value as number) >= least) {
    return form.value as number;
  }
  throw expected(`a whole number from ${least} up`, form, hint);
}

export function checkAttribute(form: Form): void {
  if (form.kind !== 'symbol' && !(form.kind === 'value' && form.value instanceof Keyword))
    throw expected('an attribute, which is a keyword such as :user/name', form);
}

/** Drops a leading `$`, with which Datomic names a clause's database. A query here has only one database. */
export function withoutSource(items: readonly Form[]): readonly Form[] {
  return symbolOf(items[0]) === '$' ? items.slice(1) : items;
}

/** Returns a form's item at `index`. If it is missing, the error says that `what` was expected. */
export function required(form: Collection, index: number, what: string): Form {
  if (index < form.items.length) return form.items[index];
  throw faultAt(form.at, `this form ends too soon: expected ${what}`);
}
