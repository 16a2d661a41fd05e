import {
  type AttributeDefinition,
  invalid,
  isPlainObject,
  Keyword,
  messageOf,
  quote,
} from '../../protocol/index.js';
import { parseLifetime } from '../arguments.js';
import { parseData } from './json-or-edn.js';

/** Parses attribute declarations in JSON or EDN, with or without an enclosing list. The database validates them. */
export function parseDeclarations(text: string): AttributeDefinition[] {
  const forms = parseData(text).flat();
  if (forms.length === 0)
    throw invalid('the text is empty: expected declarations such as {:name :login/user :ttl "1h"}');
  return forms.map((form) =>
    isPlainObject(form) ? Object.fromEntries(Object.entries(form).map(toField)) : form,
  ) as AttributeDefinition[];
}

function toField([key, value]: [string, unknown]): [string, unknown] {
  const field = key.replace(/^:/, '');
  if (field !== 'ttl' || typeof value !== 'string')
    return [field, value instanceof Keyword && field !== 'name' ? value.name : value];
  try {
    return [field, parseLifetime(value)];
  } catch (error) {
    throw invalid(`${quote(value)} is no ttl. ${messageOf(error)}`);
  }
}
