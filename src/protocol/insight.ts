// The arguments and results of `explain`, `why` and `impact`.
import type { Argument, Row } from './api.js';
import { atOperation, type Batch, toBatch } from './batch.js';
import { invalid } from './errors.js';
import { type GivenSource, type Source, toQueryRequest } from './reads.js';
import { toAmount, toArray, toEach, toOptions } from './requests.js';
import {
  checkDepth,
  type Datum,
  type Entity,
  isPlainObject,
  type Keyword,
  toValue,
  type Value,
} from './values.js';

export interface ExplainOptions {
  /** The query's arguments, which can affect its plan. */
  readonly args?: readonly Argument[];
  readonly rules?: string;
}

/** One step of a plan, which keeps one or more relations. */
export interface OperatorDescription {
  /** No other operator of the plan has this name. */
  name: string;
  kind:
    'rules' | 'recursion' | 'values' | 'aggregate' | 'range' | 'passing' | 'passing sum' | 'pull' | 'window';
  /** The attributes and the earlier operators that this operator reads. */
  inputs: string[];
  /** The operator's rules, variable orders, view trees and arrangements, for people to read. The wording may change. */
  details: string[];
  /** How many running queries and views use the operator. If none does, `rows` and `work` are 0. */
  users: number;
  rows: number;
  /** Index probes and rows visited since the operator started. */
  work: number;
}

export interface Explanation {
  tx: number;
  /** The whole plan, for people to read. */
  text: string;
  /** Each stratum lists mutually recursive rules by name, and comes after the strata that it uses. */
  strata: string[][];
  /** Each operator comes after its inputs. The last operator gives the result. */
  operators: OperatorDescription[];
}

export interface WhyOptions {
  readonly args?: readonly Argument[];
  readonly rules?: string;
  /** The most bindings to prove for one aggregate. The default is 100. */
  readonly bindings?: number;
}

/** A step of a proof. A premise that is used twice is one object. */
export interface Proof {
  /**
   * - `fact`: the fact is in the database.
   * - `rule`: a rule's body, or the query's, holds with these bindings. A `min` or `max` shows its winning binding.
   * - `aggregate`: the row aggregates its premises, each of which is a `binding` of the body.
   * - `absence`: a negated clause has no match.
   * - `call`: a test passes, or a function gives a result.
   */
  kind: 'fact' | 'rule' | 'aggregate' | 'binding' | 'absence' | 'call';
  /** The name of the rule or the function, if the step has one. Empty for the query itself. */
  name: string;
  /** A fact's entity, attribute and value; a rule's or the query's row; a call's arguments and then any result. */
  values: Row;
  /** The source text of the rule or the clause. Empty for a fact. */
  clause: string;
  /** The values of the clause's variables, by names such as `?x`. */
  bindings: Record<string, Datum>;
  premises: Proof[];
  /** How many more bindings an aggregate has than its premises show. */
  omitted: number;
}

/** A proof as a list, in which each step comes after its premises and names them by their places. The root is last. */
export type FlatProof = (Omit<Proof, 'premises'> & { premises: number[] })[];

export function flattenProof(root: Proof): FlatProof {
  const places = new Map<Proof, number>();
  const opened = new Set<Proof>();
  for (const stack = [root]; stack.length > 0;) {
    const step = stack[stack.length - 1];
    if (opened.size < opened.add(step).size) for (const premise of step.premises) stack.push(premise);
    else if (!places.has(stack.pop()!)) places.set(step, places.size);
  }
  return Array.from(places.keys(), (step) => ({
    ...step,
    premises: step.premises.map((each) => places.get(each)!),
  }));
}

export function unflattenProof(flat: FlatProof): Proof {
  const steps: Proof[] = [];
  for (const step of flat) steps.push({ ...step, premises: step.premises.map((place) => steps[place]) });
  return steps[steps.length - 1];
}

/** A fact to retract. Without a value, it stands for all of the entity's values for the attribute. */
export type Fact = readonly [Entity, string | Keyword, Value?];

export interface ViewImpact {
  name: string;
  added: Row[];
  removed: Row[];
  /** Set if the view's change could not be computed: the message of that failure. */
  failure?: string;
}

export interface Impact {
  tx: number;
  /** The views that would change, sorted by name. */
  views: ViewImpact[];
}

export interface ExplainRequest {
  readonly source: Source;
  readonly args: Datum[];
}

export interface WhyRequest {
  readonly text: string;
  readonly args: Datum[];
  readonly row: Row;
  readonly bindings: number;
}

export function toExplainRequest(source: GivenSource, options: unknown): ExplainRequest {
  return toQueryRequest(source, toOptions(options, ['args', 'rules']));
}

export function toWhyRequest(text: unknown, row: unknown, options: unknown): WhyRequest {
  const { args, rules, bindings = 100 } = toOptions(options, ['args', 'rules', 'bindings']);
  const request = toQueryRequest({ text }, { args, rules });
  const cells = toEach(toArray(row, 'the row'), 'row', (cell) => toDatum(cell, 0));
  const most = Math.floor(Math.min(toAmount(bindings, 'bindings', 0), 2 ** 32 - 1));
  return { ...(request.source as { text: string }), args: request.args, row: cells, bindings: most };
}

/** The transaction that would retract some facts. */
export function toRetraction(facts: unknown): Batch {
  return toBatch(
    Array.from(toArray(facts, 'facts'), (fact, index) => {
      if (Array.isArray(fact) && (fact.length === 2 || fact.length === 3))
        return ['retract', ...(fact as unknown[])];
      throw atOperation(index, invalid('write a fact as [entity, attribute, value], or leave the value out'));
    }),
  );
}

function toDatum(input: unknown, depth: number): Datum {
  checkDepth(depth);
  if (Array.isArray(input)) return Array.from(input, (item) => toDatum(item, depth + 1));
  if (!isPlainObject(input)) return toValue(input);
  return Object.fromEntries(Object.entries(input).map(([key, item]) => [key, toDatum(item, depth + 1)]));
}
