import { ATTRIBUTE_TYPES } from '../api.js';
import type { Declaration } from '../requests.js';
import type { AttributeMessage } from './messages.js';

/** These two lists are indexed by the numbers of the proto's enums. */
const CARDINALITIES = [undefined, 'one', 'many'];
const TYPES = [undefined, ...ATTRIBUTE_TYPES];

export function encodeAttribute({ name, cardinality, type, unique, ttl = 0 }: Declaration): AttributeMessage {
  return {
    name,
    cardinality: CARDINALITIES.indexOf(cardinality) as AttributeMessage['cardinality'],
    type: TYPES.indexOf(type) as AttributeMessage['type'],
    unique,
    ttl: String(ttl),
  };
}

/** An unknown enum number is passed through, so that `toDeclarations` refuses it and names the field. */
export function decodeAttribute({ name, cardinality, type, unique, ttl }: AttributeMessage): unknown {
  const named = (names: readonly unknown[], code: number): unknown => (code in names ? names[code] : code);
  return {
    name,
    cardinality: named(CARDINALITIES, cardinality),
    type: named(TYPES, type),
    unique,
    ttl: Number(ttl) || undefined,
  };
}
