// Lowers `if`, `and`, `or` and `not`. Each becomes one call with `cases`, which a join runs in order, so that an argument
// is evaluated only if it is needed. A test fails if it gives `false` or has no result, as a filter does.
import { BUILTINS } from '../functions/builtins.js';
import { type Call, call, type Case, constant, type Term, variable } from '../program.js';
import {
  type Application,
  type Clause,
  CONDITIONALS,
  type Expression,
  isApplication,
  leavesOf,
  mapLeaves,
  membershipOf,
  textOf,
} from '../syntax/syntax.js';
import { distinctVariables } from './scope.js';

const [TRUE, FALSE] = [constant(true), constant(false)];

/** The call for a conditional that holds no lookup. Without a `result`, it is a filter. */
export function conditionalCall(given: Application, result?: Term): Call {
  const terms = distinctVariables(leavesOf(given));
  const inputs = new Map(terms.map(({ name }, i) => [name, variable(`input${i}`)]));
  const expression = mapLeaves(given, (term) => (term.kind === 'variable' ? inputs.get(term.name)! : term));
  const cases = new CaseWriter([...inputs.values()]);
  return {
    ...call(`${given.name} ${textOf(expression)}`, terms, result, given.at),
    cases: result ? cases.ofValue(expression) : cases.ofTest(expression),
  };
}

class CaseWriter {
  readonly #inputs: readonly Term[];
  #results = 0;

  constructor(inputs: readonly Term[]) {
    this.#inputs = inputs;
  }

  ofTest(expression: Application): Case[] {
    const branches = expression.name === 'or' ? expression.args : [expression];
    return branches.map((branch) => ({ head: this.#inputs, body: this.#test(branch) }));
  }

  ofValue(expression: Application): Case[] {
    const { name, args } = expression;
    if (name === 'or') return args.map((arg, i) => this.#giving(arg, [], i < args.length - 1));
    if (name === 'not') return this.#choice(expression, args[0], FALSE, TRUE);
    if (name === 'if') return this.#choice(expression, args[0], args[1], args.at(2));
    return this.#choice(expression, { ...expression, args: args.slice(0, -1) }, args.at(-1)!, FALSE);
  }

  /** If `then` has no result, neither has the choice. So unless it is sure to have one, the test is run beforehand. */
  #choice(whole: Application, test: Expression, then: Expression, otherwise: Expression | undefined): Case[] {
    if (!otherwise) return [this.#giving(then, this.#test(test))];
    if (!isApplication(then)) return [this.#giving(then, this.#test(test)), this.#giving(otherwise, [])];
    const body: Call[] = [];
    const holds = this.#value({ ...whole, name: 'if', args: [test, TRUE, FALSE] }, body);
    const given = [...this.#inputs, holds];
    const cases = [
      this.#giving(then, [call('=', [holds, TRUE])]),
      this.#giving(otherwise, [call('=', [holds, FALSE])]),
    ];
    const result = this.#fresh();
    const second = cases.map(({ head, body }) => ({ head: [...given, head.at(-1)!], body }));
    body.push({ ...call(`branches ${textOf(whole)}`, given, result), cases: second });
    return [{ head: [...this.#inputs, result], body }];
  }

  /** A case that runs `body`, and then gives an expression's value. With `isTested`, that must not be false. */
  #giving(expression: Expression, body: Call[], isTested = false): Case {
    const value = this.#value(expression, body);
    return { head: [...this.#inputs, value], body: isTested ? [...body, ...this.#test(value)] : body };
  }

  /** Adds the calls that compute an expression to `body`, and returns the term that holds its value. */
  #value(expression: Expression, body: Call[]): Term {
    if (!isApplication(expression)) return expression;
    const [{ name, args }, result] = [expression, this.#fresh()];
    const terms = (): Term[] => args.map((arg) => this.#value(arg, body));
    body.push(CONDITIONALS.has(name) ? conditionalCall(expression, result) : call(name, terms(), result));
    return result;
  }

  /** The calls that all succeed exactly if an expression passes as a test. */
  #test(expression: Expression): Call[] {
    const body: Call[] = [];
    if (!isApplication(expression) || expression.name === 'if') {
      const value = this.#value(expression, body);
      return [...body, call('!=', [value, FALSE])];
    }
    const { name, args } = expression;
    if (name === 'and') return args.flatMap((arg) => this.#test(arg));
    if (name === 'or') return [conditionalCall(expression)];
    if (name === 'not') return [{ ...conditionalCall({ ...expression, name: 'and' }), negated: true }];
    const terms = args.map((arg) => this.#value(arg, body));
    return [...body, call(name, terms)];
  }

  #fresh(): Term {
    return variable(`result${this.#results++}`);
  }
}

/**
 * Clauses that mean the same as a filter, if none of its tests can warn. The order of the tests then does not matter,
 * and the planner can use them for joins and index lookups.
 */
export function asClauses(test: Expression): Clause[] | undefined {
  if (!isApplication(test)) return undefined;
  const { name, args, at } = test;
  if (name !== 'and' && name !== 'or' && name !== 'not') {
    const isTotal = BUILTINS.get(name)?.isTotal ?? (name === 'missing?' || membershipOf(test) !== undefined);
    return isTotal && !args.some(isApplication) ? [{ kind: 'call', expression: test, at }] : undefined;
  }
  const branches = args.map(asClauses);
  if (!branches.every((branch) => branch !== undefined)) return undefined;
  if (name === 'or') return [{ kind: 'or', branches, at }];
  return name === 'and' ? branches.flat() : [{ kind: 'not', clauses: branches[0], at }];
}
