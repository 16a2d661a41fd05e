// Converts the records of JSON, JSON Lines and EDN files to rows.
import { describe, invalid, isPlainObject, Keyword, quote, toFactflowError } from '../../protocol/index.js';
import { BracketSplitter, type RecordText, LineSplitter } from './record-splitter.js';
import { parseEdn } from './edn.js';
import type { InputFile } from './input-file.js';
import { parseJson } from './json.js';
import { ENTITY_KEY } from '../column-names.js';
import { type BadRow, Part, type Row, type RowSource } from '../rows.js';

const MAX_NESTING = 32;

/** If `key` (from `--rows`) is given, each top-level record holds an array of rows under that key. */
export function recordSource(input: InputFile, format: 'json' | 'jsonl' | 'edn', key?: string): RowSource {
  const parse = format === 'edn' ? parseEdn : parseElement;
  const toRows = ({ text, firstLine, line }: RecordText): (Row | BadRow)[] => {
    try {
      const records = key === undefined ? parse(text) : parse(text).flatMap((outer) => unwrap(outer, key));
      return records.map((record) => ({ line, length: text.length / records.length, ...flatten(record) }));
    } catch (error) {
      const { message, line: inner } = toFactflowError(error);
      const [fault] = message.replace(/^line \d+, column \d+: /, '').split('\n');
      return [{ line: inner === undefined ? line : firstLine + inner - 1, fault }];
    }
  };
  return {
    format,
    notes: [],
    async *rows() {
      const splitter = format === 'jsonl' ? new LineSplitter() : new BracketSplitter();
      for await (const piece of input.text()) yield splitter.write(piece).flatMap(toRows);
      yield splitter.end().flatMap(toRows);
    },
  };
}

/** The splitter leaves the preceding comma in the text of an array element, so the comma is removed here. */
function parseElement(text: string): unknown[] {
  const element = text.replace(/^(\s*),/, '$1');
  return element.trim() === '' ? [] : [parseJson(element)];
}

function unwrap(outer: unknown, key: string): unknown[] {
  const rows = isPlainObject(outer) ? (outer[key] ?? outer[`:${key}`]) : undefined;
  if (!Array.isArray(rows)) throw invalid(`there is no array under the key ${quote(key)}`);
  return rows;
}

/** A nested object gives dotted names (`a.b`), an array gives several cells, and an object in an array a `Part`. */
function flatten(form: unknown): Pick<Row, 'names' | 'values' | 'owners'> {
  const record = toRecord(form);
  const [names, values, owners]: [string[], unknown[], (Part | undefined)[]] = [[], [], []];
  const add = (name: string, value: unknown, owner: Part | undefined): void => {
    names.push(name);
    values.push(value);
    owners.push(owner);
  };
  const visit = (object: object, outer: string, owner: Part | undefined, depth: number): void => {
    if (depth > MAX_NESTING) throw invalid(`the record nests deeper than ${MAX_NESTING} levels`);
    for (const [key, value] of Object.entries(object)) {
      const isAttribute = key.startsWith(':') && depth === 0 && (key.includes('/') || ENTITY_KEY in record);
      const name = isAttribute ? key : outer + key.replace(/^:/, '');
      if (isPlainObject(value)) visit(value, `${name}.`, owner, depth + 1);
      else if (!Array.isArray(value)) add(name, value, owner);
      else {
        value.forEach((item: unknown, i) => {
          if (!isPlainObject(item)) return add(name, Array.isArray(item) ? toJson(item) : item, owner);
          const part = new Part(`${owner?.path ?? ''}/${name}/${i + 1}`);
          add(name, part, owner);
          visit(item, `${name}.`, part, depth + 1);
        });
      }
    }
  };
  visit(record, '', undefined, 0);
  return { names, values, owners };
}

/** A fact `[e a v]` or an operation `[:db/add e a v]` is treated as a record with one attribute. */
function toRecord(form: unknown): Record<string, unknown> {
  if (isPlainObject(form)) return form;
  if (Array.isArray(form)) {
    const fact: unknown[] =
      form.length === 4 && /^(:db\/|:)?add$/.test(String(form[0])) ? form.slice(1) : form;
    const [entity, key, value] = fact;
    const attribute = key instanceof Keyword ? key.toString() : key;
    if (fact.length === 3 && typeof attribute === 'string' && attribute.startsWith(':'))
      return { [ENTITY_KEY]: entity, [attribute]: value };
  }
  throw invalid(`a row must be an object or a fact [entity attribute value], not ${describe(form)}`);
}

function toJson(item: unknown): string {
  if (Array.isArray(item)) return `[${item.map(toJson).join(',')}]`;
  return typeof item === 'bigint' ? item.toString() : JSON.stringify(item);
}
