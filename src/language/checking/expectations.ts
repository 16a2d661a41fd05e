// Finds, for each constant and argument of a query, the positions in facts that it is matched or compared with. If none
// of them holds a value of its type, the user has probably made a mistake.
//
// The analysis errs towards more positions, and so towards no warning. It takes variables of the same name to be the same.
import { Keyword } from '../../protocol/index.js';
import { BUILTINS } from '../functions/builtins.js';
import {
  ALL_FACTS,
  type Constant,
  constant,
  isAttribute,
  isVariable,
  namesOf,
  type Term,
  variablesOf,
} from '../program.js';
import {
  bindingVariables,
  type Clause,
  clausesIn,
  type Expression,
  type Input,
  isApplication,
  LOOKUPS,
  membershipOf,
  partsOf,
  type QuerySyntax,
  WILDCARD,
} from '../syntax/syntax.js';
import type { Program } from './checked-program.js';
import { ownName } from './query.js';

/** The entities (0) or the values (1) of an attribute, or else the place of the attribute in a pattern. */
export type Position = { readonly attribute: string; readonly column: number } | 'attribute';

export interface Expectation {
  /** A constant, or one variable of an input, by its index in the input's binding. */
  readonly source: Constant | { readonly input: Input; readonly place: number };
  readonly positions: readonly Position[];
}

export function expectationsOf(syntax: QuerySyntax, program: Program): Expectation[] {
  const own = new Set(syntax.rules.map(({ name }) => name));
  const passed = (rule: string, place: number): Position[] =>
    positionsOfArgument(program, own.has(rule) ? ownName(rule) : rule, place);
  return [
    ...expectationsIn(syntax.clauses, [...syntax.find, ...syntax.having], syntax.inputs, passed),
    ...syntax.rules.flatMap(({ clauses, head }) => expectationsIn(clauses, head, [], passed)),
  ].filter(({ positions }) => positions.length > 0);
}

function expectationsIn(
  body: readonly Clause[],
  columns: readonly Expression[],
  inputs: readonly Input[],
  passed: (rule: string, place: number) => Position[],
): Expectation[] {
  const clauses = clausesIn(body);
  const calls = [
    ...columns,
    ...clauses.flatMap((clause) => (clause.kind === 'call' ? clause.expression : [])),
  ]
    .flatMap(partsOf)
    .filter(isApplication);
  const [found, matched] = [[] as Expectation[], new Map<string, Position[]>()];
  const note = (
    into: Map<string, Position[]>,
    term: Expression | undefined,
    positions: readonly Position[],
  ): void => {
    if (term?.kind === 'constant') found.push({ source: term, positions });
    if (term?.kind === 'variable' && term.name !== WILDCARD)
      into.set(term.name, [...new Set([...(into.get(term.name) ?? []), ...positions])]);
  };
  const match = ([entity, attribute, value]: readonly (Expression | undefined)[]): void => {
    if (attribute?.kind !== 'constant' || !(attribute.value instanceof Keyword))
      return note(matched, attribute, ['attribute']);
    const name = attribute.value.toString();
    [entity, value].forEach((term, column) => note(matched, term, [{ attribute: name, column }]));
  };
  for (const clause of clauses) {
    if (clause.kind === 'pattern') match(clause.terms);
    if (clause.kind === 'rule')
      clause.terms.forEach((term, i) => note(matched, term, passed(clause.name, i)));
  }
  for (const { name, args } of calls) if (LOOKUPS.has(name) && name !== 'get-some') match(args.slice(0, 2));
  const [all, open] = [new Map(matched), new Set<string>()];
  for (const { args } of calls.filter(({ name }) => BUILTINS.get(name)?.isTotal)) {
    const names = new Set(args.flatMap((arg) => (arg.kind === 'variable' ? arg.name : [])));
    const positions = [...names].flatMap((name) => matched.get(name) ?? []);
    for (const arg of args) note(all, arg, positions);
    // An input that is also tested by itself, as in `(or (= ?x "all") ...)`, may be meant to match no fact.
    if (positions.length === 0) for (const name of names) open.add(name);
  }
  for (const { items, element } of calls.flatMap((call) => membershipOf(call) ?? []))
    for (const item of items) note(all, constant(item), matched.get(element.name) ?? []);
  for (const input of inputs)
    bindingVariables(input.binding).forEach(({ name }, place) =>
      found.push({ source: { input, place }, positions: open.has(name) ? [] : (all.get(name) ?? []) }),
    );
  return found;
}

/** The positions that an argument of a rule is matched or ordered with. None, if some body lets it be anything else. */
function positionsOfArgument(program: Program, rule: string, place: number): Position[] {
  const [positions, reached] = [[] as Position[], new Map([[`${place} ${rule}`, { rule, place }]])];
  for (const { rule, place } of reached.values()) {
    const { rules, aggregates } = program.predicate(rule);
    if (rules.length === 0 || rule === ALL_FACTS.name || aggregates?.[place]) return [];
    for (const { head, body } of rules) {
      const given = namesOf([head[place]]);
      const orders = body.filter(
        (each) => each.kind === 'call' && !each.negated && !each.result && /^[<>]=?$/.test(each.name),
      );
      const own = [
        ...given,
        ...orders
          .map(variablesOf)
          .filter((names) => names.includes(given[0]))
          .flat(),
      ];
      const isOwn = (term: Term): boolean => isVariable(term) && own.includes(term.name);
      const atoms = body.flatMap((each) =>
        each.kind === 'atom' && !each.negated && each.terms.some(isOwn) ? each : [],
      );
      if (atoms.length === 0) return [];
      for (const { relation, terms } of atoms) {
        const column = terms.findIndex(isOwn);
        if (isAttribute(relation)) positions.push({ attribute: relation, column });
        else reached.set(`${column} ${relation}`, { rule: relation, place: column });
      }
    }
  }
  return positions;
}
