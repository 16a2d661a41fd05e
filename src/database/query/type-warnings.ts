import { type Arrangements, ENTITY } from '../../arrangements/index.js';
import {
  type Constant,
  destructure,
  type Expectation,
  expectationsOf,
  instanceOf,
  isLinear,
  type Position,
  type Query,
} from '../../language/index.js';
import {
  type Datum,
  describe,
  Keyword,
  looksLikeLookupRef,
  NO_LOOKUP_REFS,
  suggestion,
} from '../../protocol/index.js';
import { Kind, kindOf } from '../../values/index.js';
import { Kinds } from './kinds.js';
import { type QuerySpec, valueOf } from './query-spec.js';

const NO_IDENTS = 'there are no idents, but a keyword can be the id of an entity';

export function neverUsed(name: string, arrangements: Arrangements): string {
  const known = Array.from(arrangements.attributes(), (attribute) => attribute.name);
  return `the attribute ${name} has never been used${name === ':db/ident' ? `; ${NO_IDENTS}` : suggestion(name, known)}`;
}

const KINDS = Object.keys(Kind) as (keyof typeof Kind)[];

interface Check extends Expectation {
  /** The hole of the shape that has the value, or -1. */
  readonly hole: number;
  /** A bit for each type that has been found in one of the positions. */
  matching: number;
}

/** Warns of the constants and arguments that can match no fact because of their types. Serves all queries of one shape. */
export class TypeWarnings {
  readonly #arrangements: Arrangements;
  readonly #checks: readonly Check[];

  constructor({ text }: QuerySpec, { program }: Query, arrangements: Arrangements) {
    const { syntax, shape } = instanceOf(text);
    const holes = new Map(shape.holes.map((hole, i) => [hole, i]));
    this.#arrangements = arrangements;
    this.#checks = expectationsOf(syntax, program).map((each) => ({
      ...each,
      matching: 0,
      hole: holes.get('input' in each.source ? each.source.input : each.source) ?? -1,
    }));
  }

  addTo(warnings: string[], spec: QuerySpec): void {
    for (const check of this.#checks) {
      const { source, hole, positions } = check;
      const value = hole < 0 ? (source as Constant).value : valueOf(spec, hole);
      if (check.matching & (1 << kindOf(value))) continue;
      const stray = dataOf(source, value).find((datum) => !this.#mayMatch(datum, check));
      const warning = stray === undefined ? undefined : this.#explain(stray, positions);
      if (warning && !warnings.includes(warning)) warnings.push(warning);
    }
  }

  #mayMatch(datum: Datum, check: Check): boolean {
    const kind = kindOf(datum);
    const isHeld = (position: Position): boolean | undefined =>
      position !== 'attribute' && this.#kindsAt(position)?.has(position.column, kind);
    if (check.positions.some(isHeld)) check.matching |= 1 << kind;
    if (check.matching & (1 << kind)) return true;
    if (check.positions.includes('attribute')) return this.#isAttribute(datum);
    return !check.positions.some((position) => this.#kindsAt(position));
  }

  #isAttribute(datum: Datum): boolean {
    return datum instanceof Keyword && this.#arrangements.attribute(datum.toString())?.used === true;
  }

  /** An attribute without facts says nothing about types. */
  #kindsAt(position: Position): Kinds | undefined {
    const facts =
      position === 'attribute' ? undefined : this.#arrangements.attribute(position.attribute)?.facts;
    return facts?.count ? Kinds.of(facts, this.#arrangements) : undefined;
  }

  #explain(datum: Datum, positions: readonly Position[]): string {
    const kind = KINDS[kindOf(datum)];
    const given = Array.isArray(datum) ? 'a list' : `the ${kind} ${describe(datum)}`;
    const position = positions.find((each) => this.#kindsAt(each)) ?? 'attribute';
    if (position === 'attribute' && datum instanceof Keyword)
      return neverUsed(datum.toString(), this.#arrangements);
    if (position === 'attribute') return `${given} stands for an attribute, but an attribute is a keyword`;
    const { attribute, column } = position;
    const held = KINDS.filter((name) => this.#kindsAt(position)!.has(column, Kind[name])).join(' or ');
    const isRef = this.#arrangements.attribute(attribute)!.declaration?.type === 'ref';
    const mayBeIdent = kind === 'keyword' && (column === ENTITY || isRef || held === 'number');
    const hint = looksLikeLookupRef(datum) ? `; ${NO_LOOKUP_REFS}` : mayBeIdent ? `; ${NO_IDENTS}` : '';
    return `${given} can match no ${column === ENTITY ? 'entity' : 'value'} of ${attribute}, since each has the type ${held}${hint}`;
  }
}

function dataOf(source: Expectation['source'], value: Datum): Datum[] {
  if (!('input' in source)) return [value];
  const { binding } = source.input;
  return isLinear(binding) ? destructure(binding, value).map((row) => row[source.place]) : [];
}
