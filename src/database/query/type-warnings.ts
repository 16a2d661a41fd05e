import { type Arrangements, ENTITY } from '../../arrangements/index.js';
import {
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
import { type QuerySpec, valuesOf } from './query-spec.js';

const NO_IDENTS = 'there are no idents, but a keyword can be the id of an entity';

export function neverUsed(name: string, arrangements: Arrangements): string {
  const known = Array.from(arrangements.attributes(), (attribute) => attribute.name);
  return `the attribute ${name} has never been used${name === ':db/ident' ? `; ${NO_IDENTS}` : suggestion(name, known)}`;
}

const KINDS = Object.keys(Kind) as (keyof typeof Kind)[];

/** Warns of the constants and arguments that can match no fact because of their types. Serves all queries of one shape. */
export class TypeWarnings {
  readonly #arrangements: Arrangements;
  /** Each expectation, with the hole of the shape that has its value, or -1. */
  readonly #expectations: readonly (Expectation & { readonly hole: number })[];

  constructor({ text }: QuerySpec, { program }: Query, arrangements: Arrangements) {
    const { syntax, shape } = instanceOf(text);
    const holes = new Map(shape.holes.map((hole, i) => [hole, i]));
    this.#arrangements = arrangements;
    this.#expectations = expectationsOf(syntax, program).map((each) => ({
      ...each,
      hole: holes.get('input' in each.source ? each.source.input : each.source) ?? -1,
    }));
  }

  addTo(warnings: string[], spec: QuerySpec): void {
    if (this.#expectations.length === 0) return;
    const values = valuesOf(spec);
    for (const { source, hole, positions } of this.#expectations) {
      const stray = dataOf(source, values[hole]).find((datum) => !this.#mayMatch(datum, positions));
      const warning = stray === undefined ? undefined : this.#explain(stray, positions);
      if (warning && !warnings.includes(warning)) warnings.push(warning);
    }
  }

  #mayMatch(datum: Datum, positions: readonly Position[]): boolean {
    const kind = kindOf(datum);
    let isKnown = false;
    for (const position of positions) {
      const kinds = this.#kindsAt(position);
      if (position === 'attribute' ? this.#isAttribute(datum) : kinds?.has(position.column, kind))
        return true;
      isKnown ||= position === 'attribute' || kinds !== undefined;
    }
    return !isKnown;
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

function dataOf(source: Expectation['source'], inHole: Datum | undefined): Datum[] {
  if (!('input' in source)) return [inHole ?? source.value];
  const { binding } = source.input;
  if (binding.kind === 'variable') return [inHole!];
  return isLinear(binding) ? destructure(binding, inHole!).map((row) => row[source.place]) : [];
}
