import { type Fact, invalid, isPlainObject, type Op } from '../../protocol/index.js';
import { parseData } from './json-or-edn.js';

/** Parses operations in JSON or EDN, with or without an enclosing list. The database validates them. */
export function parseTransaction(text: string): Op[] {
  return listed(text, 'operations such as [:db/add "ana" :age 34]') as Op[];
}

/** Parses facts in JSON or EDN, with or without an enclosing list. */
export function parseFacts(text: string): Fact[] {
  return listed(text, 'facts such as ["ana" :age 34]') as Fact[];
}

function listed(text: string, expected: string): unknown[] {
  const values = parseData(text);
  if (values.length === 0) throw invalid(`the text is empty: expected ${expected}`);
  return values.flatMap((value) => (isList(value) ? value : [value]));
}

/** Tells a list of operations or facts from a single one, whose first element is never an array or a map. */
function isList(value: unknown): value is unknown[] {
  return Array.isArray(value) && (value.length === 0 || Array.isArray(value[0]) || isPlainObject(value[0]));
}
