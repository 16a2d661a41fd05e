// The part of the dictionary that any thread can use: decoding cells, and finding the cells of data that it has already.
import { type Datum, isInline, NO_CELL, REFERENCE } from '../protocol/index.js';
import { type Entries, isObject } from './entries.js';
import { hashDatum, hashText } from './hash.js';
import { compare, Kind } from './order.js';
import { ENTRY, homeOf, NO_SLOT, probe, slotAfter, type Slots } from './slots.js';
import { StringCache } from './string-cache.js';
import type { TextReader } from './text-arena.js';

/** A slot holds a datum's hash and its id plus 1. */
export const SLOT_WIDTH = 2;

/** The dictionary's arrays, as plain data that can be sent to another thread. */
export interface SharedDictionary extends Entries {
  readonly slots: Pick<Slots, 'data' | 'capacity' | 'origin'>;
  readonly segments: Uint8Array[];
}

export abstract class DictionaryReader implements Entries {
  abstract readonly types: Uint8Array;
  abstract readonly numbers: Float64Array;
  protected abstract readonly text: TextReader;
  protected abstract readonly slots: SharedDictionary['slots'];
  protected readonly strings = new StringCache();

  /** The cell of a canonical datum, or `NO_CELL` if the dictionary does not hold it. */
  lookup(datum: Datum): number {
    return isInline(datum) ? datum | 0 : this.find(datum, hashOf(datum));
  }

  /** The datum of a cell. The caller must not change it. */
  decode(cell: number): Datum {
    if (cell < REFERENCE) return cell;
    const id = cell - REFERENCE;
    const type = this.types[id];
    const number = this.numbers[id];
    if (type === Kind.string) return this.strings.get(id) ?? this.strings.set(id, this.text.read(number));
    if (type === Kind.number) return number;
    return type === Kind.instant ? new Date(number) : this.objectAt(number);
  }

  /** A datum that lives on the JavaScript heap of the database's thread. */
  protected abstract objectAt(index: number): Datum;

  protected typeOf(id: number): number {
    return this.types[id];
  }

  protected find(datum: Datum, hash: number): number {
    const { data, capacity, origin } = this.slots;
    let at = homeOf(capacity, origin, hash) * SLOT_WIDTH;
    for (; (at = probe(data, SLOT_WIDTH, at, hash)) !== NO_SLOT; at = slotAfter(data, SLOT_WIDTH, at))
      if (this.#holds(data[at + ENTRY] - 1, datum)) return REFERENCE + data[at + ENTRY] - 1;
    return NO_CELL;
  }

  #holds(id: number, datum: Datum): boolean {
    const type = this.typeOf(id);
    const number = this.numbers[id];
    if (typeof datum === 'string') return type === Kind.string && this.text.equals(number, datum);
    if (typeof datum === 'number') return type === Kind.number && number === datum;
    if (datum instanceof Date) return type === Kind.instant && number === datum.getTime();
    return isObject(type) && compare(this.objectAt(number), datum) === 0;
  }
}

/** The datum of an entry that is not an object. Undefined if the entry is vacant. */
export function scalarOf(type: number, number: number, text: TextReader): Datum | undefined {
  if (type === Kind.string) return text.read(number);
  return type === Kind.instant ? new Date(number) : type === Kind.number ? number : undefined;
}

export function hashOf(datum: Datum): number {
  return typeof datum === 'string' ? hashText(Kind.string, datum) : hashDatum(datum);
}
