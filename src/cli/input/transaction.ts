import { type Fact, invalid, isPlainObject, Keyword, type Op } from '../../protocol/index.js';
import { parseData } from './json-or-edn.js';

/** A verb may have Datomic's prefix `db/`. `retractEntity` and `cas` may also have its older prefix `db.fn/`. */
const VERB = /^(?:db\/|db\.fn\/(?=retractEntity|cas))?(add|retract|retractEntity|cas)$/;

/** Parses operations in JSON or EDN, with or without an enclosing list. The database validates them. */
export function parseTransaction(text: string): Op[] {
  return listed(text, 'operations such as [:db/add "ana" :age 34]').map(withVerb) as Op[];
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

function withVerb(op: unknown): unknown {
  if (!Array.isArray(op)) return op;
  const [first, ...rest] = op as unknown[];
  const name = first instanceof Keyword ? first.name : String(first).replace(/^:/, '');
  return [VERB.exec(name)?.[1] ?? first, ...rest];
}
