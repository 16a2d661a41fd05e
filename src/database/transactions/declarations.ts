import { type Arrangements, type Attribute, ENTITY, type KeyIndex, VALUE } from '../../arrangements/index.js';
import {
  type AttributeType,
  type Datum,
  type Declaration,
  describe,
  invalid,
  isEntity,
  isInteger,
} from '../../protocol/index.js';
import { Kind, kindOf } from '../../values/index.js';

export function hasType(datum: Datum, type: AttributeType): boolean {
  if (type === 'ref') return isEntity(datum);
  return type === 'integer' ? isInteger(datum) : kindOf(datum) === Kind[type];
}

/** Whether a declaration differs from the attribute's current one. */
export function changesDeclaration(
  { name, cardinality, type, unique, ttl }: Declaration,
  arrangements: Arrangements,
): boolean {
  const present = arrangements.attribute(name)?.declaration;
  return (
    present?.cardinality !== cardinality ||
    present.type !== type ||
    present.unique !== unique ||
    present.ttl !== ttl
  );
}

/** Throws if the attribute's existing facts violate a declaration. */
export function checkDeclaration(
  { name, cardinality, type, unique }: Declaration,
  arrangements: Arrangements,
): void {
  const attribute = arrangements.attribute(name);
  if (!attribute) return;
  const show = (row: number, column: number): string =>
    describe(datumAt(attribute, row, column, arrangements));
  const repeated = (index: KeyIndex, column: number): number | undefined =>
    index.scan().find((row) => index.count(attribute.facts.cell(row, column)) > 1);
  const several = cardinality === 'one' ? repeated(attribute.facts.byEntity, ENTITY) : undefined;
  if (several !== undefined) {
    throw invalid(
      `${name} cannot have cardinality one: the entity ${show(several, ENTITY)} has several values`,
    );
  }
  const shared = unique ? repeated(attribute.facts.byValue, VALUE) : undefined;
  if (shared !== undefined) {
    throw invalid(`${name} cannot be unique: several entities have the value ${show(shared, VALUE)}`, {
      reason: 'NOT_UNIQUE',
    });
  }
  const stray =
    type &&
    attribute.facts.scan().find((row) => !hasType(datumAt(attribute, row, VALUE, arrangements), type));
  if (stray !== undefined) {
    throw invalid(
      `${name} cannot have the type ${type}: the entity ${show(stray, ENTITY)} has ${show(stray, VALUE)}`,
    );
  }
}

function datumAt({ facts }: Attribute, row: number, column: number, { dictionary }: Arrangements): Datum {
  return dictionary.decode(facts.cell(row, column));
}
