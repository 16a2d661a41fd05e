// The packed encoding: each value is a 32-bit cell, which holds a small integer or refers to a dictionary that is
// stored by column. A list refers to its items by their cells, so protobuf's limit on nesting does not apply.
import { _factflow_v1_Dictionary_Type as Type } from '../../../generated/factflow/v1/Dictionary.js';
import { isInline } from '../cells.js';
import { invalid } from '../errors.js';
import { type Datum, type DatumMap, itemsOf, Keyword, Uuid } from '../values.js';
import type { DictionaryMessage } from './messages.js';
import { decodeInteger } from './plain.js';

export class Packer {
  readonly dictionary: DictionaryMessage = {
    types: [],
    integers: [],
    doubles: [],
    strings: [],
    blobs: [],
    items: [],
  };
  readonly #cells = new Map<Datum, number>();

  /** Requires a canonical datum. */
  cell(datum: Datum): number {
    if (isInline(datum)) return 2 * datum;
    let cell = this.#cells.get(datum);
    if (cell === undefined) {
      const type = this.#append(datum);
      cell = 2 * this.dictionary.types.push(type) - 1;
      this.#cells.set(datum, cell);
    }
    return cell;
  }

  #append(datum: Datum): Type {
    const { integers, doubles, strings, blobs, items } = this.dictionary;
    const put = <T>(column: T[], item: T, type: Type): Type => column.push(item) && type;
    if (typeof datum === 'string') return put(strings, datum, Type.TYPE_STRING);
    if (typeof datum === 'number') return put(doubles, datum, Type.TYPE_DOUBLE);
    if (typeof datum === 'bigint') return put(integers, String(datum), Type.TYPE_INTEGER);
    if (typeof datum === 'boolean') return datum ? Type.TYPE_TRUE : Type.TYPE_FALSE;
    if (datum instanceof Keyword) return put(strings, datum.toString(), Type.TYPE_KEYWORD);
    if (datum instanceof Date) return put(doubles, datum.getTime(), Type.TYPE_INSTANT);
    if (datum instanceof Uuid) return put(strings, datum.text, Type.TYPE_UUID);
    if (datum instanceof Uint8Array) return put(blobs, datum, Type.TYPE_BYTES);
    const cells: number[] = [];
    for (const item of itemsOf(datum)) cells.push(this.cell(item));
    items.push(cells.length);
    for (const cell of cells) items.push(cell);
    return Array.isArray(datum) ? Type.TYPE_LIST : Type.TYPE_MAP;
  }
}

type Column = 'integers' | 'doubles' | 'strings' | 'blobs' | 'items';

export class Unpacker {
  readonly #entries: Datum[] = [];
  /** How much of each column has been read. */
  readonly #taken = { integers: 0, doubles: 0, strings: 0, blobs: 0, items: 0 };

  constructor(dictionary: DictionaryMessage | null) {
    if (dictionary) for (const type of dictionary.types) this.#entries.push(this.#decode(type, dictionary));
  }

  /** The result still needs checking, since it is whatever the peer sent. */
  datum(cell: number): Datum {
    const datum = cell & 1 ? this.#entries[cell >> 1] : cell >> 1;
    if (datum === undefined) throw invalid(`the packed cell ${cell} refers to no entry of its dictionary`);
    return datum;
  }

  #decode(type: number, from: DictionaryMessage): Datum {
    switch (type) {
      case Type.TYPE_INTEGER:
        return decodeInteger(this.#next(from, 'integers'));
      case Type.TYPE_DOUBLE:
        return this.#next(from, 'doubles');
      case Type.TYPE_STRING:
        return this.#next(from, 'strings');
      case Type.TYPE_FALSE:
      case Type.TYPE_TRUE:
        return type === Type.TYPE_TRUE;
      case Type.TYPE_KEYWORD:
        return new Keyword(this.#next(from, 'strings'));
      case Type.TYPE_INSTANT:
        return new Date(this.#next(from, 'doubles'));
      case Type.TYPE_UUID:
        return new Uuid(this.#next(from, 'strings'));
      case Type.TYPE_BYTES:
        return new Uint8Array(this.#next(from, 'blobs'));
      case Type.TYPE_LIST:
      case Type.TYPE_MAP: {
        const items: Datum[] = [];
        for (const count = this.#next(from, 'items'); items.length < count;)
          items.push(this.datum(this.#next(from, 'items')));
        return type === Type.TYPE_LIST ? items : toMap(items);
      }
      default:
        throw invalid(`a packed dictionary has an entry of the unknown type ${type}`);
    }
  }

  #next<C extends Column>(from: DictionaryMessage, column: C): DictionaryMessage[C][number] {
    if (this.#taken[column] === from[column].length)
      throw invalid('a column of a packed dictionary is shorter than its types say');
    return from[column][this.#taken[column]++];
  }
}

function toMap(items: readonly Datum[]): DatumMap {
  const entries: [string, Datum][] = [];
  for (let i = 0; i < items.length; i += 2) {
    const key = items[i];
    if (typeof key !== 'string' || i + 1 === items.length)
      throw invalid('a packed map is not pairs of a string and a value');
    entries.push([key, items[i + 1]]);
  }
  return Object.fromEntries(entries);
}
