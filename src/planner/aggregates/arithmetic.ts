import {
  type Call,
  call,
  isVariable,
  type Literal,
  namesOf,
  OPERAND,
  type Term,
  variable,
  variablesOf,
} from '../../language/index.js';
import { isNumeric, type Numeric } from '../../protocol/index.js';
import { exactly, plus, type Polynomial, power, scalar, times } from '../../rings/index.js';
import { allVariables, isPositive } from '../rules/hypergraph.js';
import type { PlanContext } from '../nodes/plan-context.js';

/** A polynomial with more summands than this, or a higher degree, is computed binding by binding. */
const MAX_SUMMANDS = 64;
const MAX_DEGREE = 16;

const negated = (a: Polynomial): Polynomial => times(a, scalar(-1));

const OPERATIONS: ReadonlyMap<string, (args: Polynomial[]) => Polynomial> = new Map([
  ['+', (args: Polynomial[]) => args.reduce(plus, scalar(0))],
  ['*', (args: Polynomial[]) => args.reduce((a, b) => (isSmall(a) ? times(a, b) : a), scalar(1))],
  [
    '-',
    ([first, ...rest]: Polynomial[]) =>
      rest.length > 0 ? rest.map(negated).reduce(plus, first) : negated(first),
  ],
  ['inc', ([a]: Polynomial[]) => plus(a, scalar(1))],
  ['dec', ([a]: Polynomial[]) => plus(a, scalar(-1))],
]);

function isSmall(polynomial: Polynomial): boolean {
  const degrees = polynomial.map(({ monomial }) =>
    monomial.reduce((degree, [, exponent]) => degree + exponent, 0),
  );
  return polynomial.length <= MAX_SUMMANDS && Math.max(...degrees) <= MAX_DEGREE;
}

/** Returns a function that expands a term through `arithmetic`, or undefined if a polynomial would be too large. */
export function polynomialsOf(arithmetic: readonly Call[]): ((term: Term) => Polynomial) | undefined {
  const results = new Map<string, Polynomial>();
  const of = (term: Term): Polynomial => {
    if (isVariable(term)) return results.get(term.name) ?? power(term.name, 1);
    return scalar(exactly.exact((term as { value: Numeric }).value));
  };
  for (const { name, terms, result } of arithmetic) {
    const polynomial = OPERATIONS.get(name)!(terms.map(of));
    if (!isSmall(polynomial)) return undefined;
    results.set(namesOf([result!])[0], polynomial);
  }
  return of;
}

export interface Extraction {
  readonly body: readonly Literal[];
  readonly arithmetic: readonly Call[];
  /** Set if the arithmetic was left in the body only because these attributes have one value for each entity. */
  readonly unexpanded?: readonly string[];
}

/**
 * Removes from a body the arithmetic that only feeds aggregates and that spans several atoms. Once it is expanded to a
 * polynomial, each atom can be summed separately. The body keeps a test that each operand is a number.
 *
 * A ring does not round each product as the join would. So arithmetic stays in the body where expanding it gains
 * nothing: when all operands come from one atom, or are single values of one entity.
 */
export function extractArithmetic(
  body: readonly Literal[],
  keys: readonly Term[],
  context: PlanContext,
): Extraction {
  let rest = body;
  const arithmetic: Call[] = [];
  const isLast = (literal: Literal): literal is Call => {
    if (literal.kind !== 'call' || !OPERATIONS.has(literal.name) || !isVariable(literal.result)) return false;
    const others = [
      ...namesOf([...keys, ...literal.terms]),
      ...allVariables(rest.filter((other) => other !== literal)),
    ];
    const operands = literal.terms.every((term) => term.kind !== 'constant' || isNumeric(term.value));
    return operands && !others.includes(literal.result.name);
  };
  for (let last; (last = rest.find(isLast));) {
    arithmetic.unshift(last);
    rest = rest.filter((literal) => !arithmetic.includes(literal as Call));
  }
  const results = namesOf(arithmetic.map(({ result }) => result!));
  const operands = allVariables(arithmetic).filter((name) => !results.includes(name));
  const inOneAtom = rest
    .filter(isPositive)
    .some((one) => operands.every((name) => variablesOf(one).includes(name)));
  if (operands.length < 2 || inOneAtom || !polynomialsOf(arithmetic)) return { body, arithmetic: [] };
  const unexpanded = attributesOfOneEntity(operands, rest, context);
  if (unexpanded) return { body, arithmetic: [], unexpanded };
  return { body: [...rest, ...operands.map((name) => call(OPERAND, [variable(name)]))], arithmetic };
}

/** If all operands come from single-valued attributes of one entity (or are that entity), returns the attributes. */
function attributesOfOneEntity(
  operands: readonly string[],
  body: readonly Literal[],
  context: PlanContext,
): string[] | undefined {
  const single = body.filter(isPositive).filter(({ relation }) => context.hasNoSecondValue(relation));
  for (const entity of namesOf(single.map(({ terms }) => terms[0]))) {
    const own = single.filter(({ terms }) => namesOf([terms[0]])[0] === entity);
    const giving = own.filter(({ terms }) => operands.includes(namesOf([terms[1]])[0]));
    if (operands.every((name) => allVariables(giving).includes(name)))
      return giving.map(({ relation }) => relation);
  }
  return undefined;
}
