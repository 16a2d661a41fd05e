import { constant } from '../program.js';
import { expected, type Form, isSequence, keywordOf, pairsOf, symbolOf } from '../text/forms.js';
import { parseCount, parseData } from './parse-terms.js';
import { faultAt } from '../text/source.js';
import type { PullField, PullPattern } from './syntax.js';

/** The depth used when a recursive pull sets no limit. It is finite, so that a plan can be printed as JSON. */
const UNLIMITED = Number.MAX_SAFE_INTEGER;
const ID = ':db/id';

export function parsePull(form: Form): PullPattern {
  if (!isSequence(form) || form.items.length === 0) throw expected('a pull pattern such as [:name]', form);
  const fields = new Map<string, PullField>();
  const add = (field: PullField, { at }: Form): void => {
    const known = fields.get(field.key);
    if (known && !refines(field, known) && !refines(known, field))
      throw faultAt(at, `${field.key} is pulled twice`);
    if (!known || refines(field, known)) fields.set(field.key, field);
  };
  for (const item of form.items.filter((each) => !isSymbol(each, '*'))) {
    if (item.kind !== 'map') add(parseField(item), item);
    else
      for (const [key, nested] of pairsOf(item))
        add({ ...parseField(key), nested: parseNested(nested) }, key);
  }
  const wildcard = form.items.some((item) => isSymbol(item, '*'));
  const id = [...fields.values()].find(({ attribute }) => attribute === ID);
  const pattern = {
    wildcard,
    id: wildcard || id !== undefined,
    ...(id && id.key !== ID && { idKey: id.key }),
  };
  return { ...pattern, fields: [...fields.values()].filter(({ attribute }) => attribute !== ID) };
}

/** Whether a field may replace another of the same key, because that one only names the same attribute. */
function refines(field: PullField, { attribute, reverse, nested, limit, otherwise }: PullField): boolean {
  return (
    field.attribute === attribute && field.reverse === reverse && (nested ?? limit ?? otherwise) === undefined
  );
}

/** Also accepts the symbol as a string, which is how Datomic's Java interface writes `*` and `...`. */
function isSymbol(form: Form, name: string): boolean {
  return symbolOf(form) === name || (form.kind === 'value' && form.value === name);
}

/** Parses `:name`, or `(:name :as "n" :default "none" :limit 3)` with any of these options. */
function parseField(form: Form): PullField {
  const [first = form, ...options] = isSequence(form) ? form.items : [form];
  const key = keywordOf(first);
  if (key === undefined) throw expected('an attribute, * or a map such as {:friend [:name]}', form);
  if (options.length % 2 === 1) throw faultAt(form.at, 'each option of an attribute needs a value');
  const attribute = key.replace(/^(:(?:[^/]*\/)?)_(?=[^/]+$)/, '$1');
  return pairsOf({ items: options }).reduce(
    (field, [option, value]) => ({ ...field, ...parseOption(option, value) }),
    { key, attribute, reverse: attribute !== key },
  );
}

function parseOption(option: Form, value: Form): Partial<PullField> {
  const name = keywordOf(option);
  if (name === ':limit') return { limit: parseCount(value, 1) };
  if (name === ':default') return { otherwise: constant(parseData(value)) };
  if (name !== ':as') throw expected(':as, :default or :limit', option);
  const key = keywordOf(value) ?? (value.kind === 'value' ? value.value : undefined);
  if (typeof key !== 'string') throw expected('a keyword or a string', value);
  return { key };
}

function parseNested(form: Form): PullPattern | number {
  if (isSymbol(form, '...')) return UNLIMITED;
  return form.kind === 'value' ? parseCount(form, 1) : parsePull(form);
}
