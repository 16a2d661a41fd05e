import { expected, type Form, isSequence, keywordOf, pairsOf, symbolOf } from '../text/forms.js';
import { parseCount } from './parse-terms.js';
import { faultAt } from '../text/source.js';
import type { PullField, PullPattern } from './syntax.js';

/** The depth used when a recursive pull sets no limit. It is finite, so that a plan can be printed as JSON. */
const UNLIMITED = Number.MAX_SAFE_INTEGER;

export function parsePull(form: Form): PullPattern {
  if (!isSequence(form) || form.items.length === 0) throw expected('a pull pattern such as [:name]', form);
  const fields = new Map<string, PullField>();
  const pattern = { wildcard: false, id: false };
  for (const item of form.items) {
    if (isSymbol(item, '*')) {
      pattern.wildcard = pattern.id = true;
    } else if (keywordOf(item) === ':db/id') {
      pattern.id = true;
    } else if (item.kind === 'map') {
      for (const [key, nested] of pairsOf(item)) {
        const field = parseField(key);
        if (fields.get(field.key)?.nested) throw faultAt(key.at, `${field.key} is pulled twice`);
        fields.set(field.key, { ...field, nested: parseNested(nested) });
      }
    } else {
      const field = parseField(item);
      if (!fields.has(field.key)) fields.set(field.key, field);
    }
  }
  return { ...pattern, fields: [...fields.values()] };
}

/** Also accepts the symbol as a string, which is how Datomic's Java interface writes `*` and `...`. */
function isSymbol(form: Form, name: string): boolean {
  return symbolOf(form) === name || (form.kind === 'value' && form.value === name);
}

function parseField(form: Form): PullField {
  const key = keywordOf(form);
  if (key === undefined) throw expected('an attribute, * or a map such as {:friend [:name]}', form);
  const attribute = key.replace(/^(:(?:[^/]*\/)?)_(?=[^/]+$)/, '$1');
  return { key, attribute, reverse: attribute !== key };
}

function parseNested(form: Form): PullPattern | number {
  if (isSymbol(form, '...')) return UNLIMITED;
  return form.kind === 'value' ? parseCount(form, 1) : parsePull(form);
}
