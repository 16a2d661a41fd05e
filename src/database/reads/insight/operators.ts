// Describes the nodes of a plan.
import type { Engine } from '../../../dataflow/index.js';
import { type Atom, isAttribute, type Rule } from '../../../language/index.js';
import {
  dereference,
  hasFirstPass,
  inputsOf,
  isInternal,
  type Member,
  type Plan,
  type PlanNode,
  reference,
  type RuleJoins,
  rulesOf,
  type Step,
  type Threshold,
  type Tree,
} from '../../../planner/index.js';
import { type OperatorDescription, plural } from '../../../protocol/index.js';
import { Notation } from './notation.js';

export function describeOperators(plan: Plan, engine: Engine): OperatorDescription[] {
  const names = namesOf(plan);
  return plan.nodes.map((node) => new NodeDescriber(node, names, engine).describe());
}

/** A distinct name for each relation of a plan, by its reference. */
function namesOf({ nodes, names, output }: Plan): Map<string, string> {
  const [given, uses] = [new Map<string, string>(), new Map<string, number>()];
  for (const node of nodes) {
    for (let member = 0; member < (node.kind === 'rules' ? node.members.length : 1); member++) {
      const relation = reference(node.key, member);
      const planned = names[relation] as string | undefined;
      const known = planned
        ? readable(planned)
        : node.kind === 'rules'
          ? 'part'
          : node.kind.replace(' ', '-');
      const name = relation === output && ['query', 'part'].includes(known) ? 'result' : known;
      uses.set(name, (uses.get(name) ?? 0) + 1);
      given.set(relation, uses.get(name) === 1 ? name : `${name}#${uses.get(name)}`);
    }
  }
  return given;
}

/** Shortens a planner's name for a relation to `rule.clause.role`, where the role is `demand` or `context`. */
function readable(name: string): string {
  const [, owner, clause] = /^(all facts|\S+)(?: private)?(?: (or|not|aggregate|builtin|query) \d+)?/.exec(
    name,
  )!;
  const role = name.endsWith(' demand') ? 'demand' : name.includes(' context ') ? 'context' : undefined;
  const parts = [
    owner.startsWith('?') ? undefined : owner.replace(' ', '-'),
    clause?.replace('builtin', 'lookup'),
    role,
  ];
  return parts.filter(Boolean).join('.') || 'part';
}

class NodeDescriber {
  readonly #node: PlanNode;
  readonly #names: ReadonlyMap<string, string>;
  readonly #engine: Engine;
  readonly #joins: ReadonlyMap<Rule, RuleJoins | undefined>;
  readonly #lines: string[] = [];
  readonly #attributes = new Set<string>();
  readonly #indexes = new Set<string>();

  constructor(node: PlanNode, names: ReadonlyMap<string, string>, engine: Engine) {
    this.#node = node;
    this.#names = names;
    this.#engine = engine;
    const { joins } = engine.physical(node);
    this.#joins = new Map(rulesOf(node).map((rule, i) => [rule, joins[i]]));
  }

  describe(): OperatorDescription {
    const node = this.#node;
    this.#describeBody();
    if (this.#attributes.size > 0)
      this.#lines.push(`shares the indexes of ${[...this.#attributes].join(', ')}`);
    if (this.#indexes.size > 0)
      this.#lines.push(`builds, or shares if they exist: ${[...this.#indexes].join('; ')}`);
    const inputs = inputsOf(node);
    const derived = inputs
      .filter((input) => !isInternal(input))
      .map((input) => this.#operatorName(dereference(input).key));
    const running = this.#engine.inspect(node.key);
    return {
      name: this.#operatorName(node.key),
      kind: node.kind === 'rules' && inputs.some(isInternal) ? 'recursion' : node.kind,
      inputs: [...new Set([...this.#attributes, ...derived])],
      details: this.#lines,
      users: running?.users.size ?? 0,
      rows: running?.operator.outputs.reduce((rows, { count }) => rows + count, 0) ?? 0,
      work: running?.work ?? 0,
    };
  }

  #describeBody(): void {
    const node = this.#node;
    const say = (line: string): void => void this.#lines.push(line);
    switch (node.kind) {
      case 'rules':
        return node.members.forEach((member, place) =>
          this.#member(member, this.#name(reference('', place))),
        );
      case 'values':
        return say(
          node.parameters
            ? 'the arguments of all who share the query'
            : plural(node.rows.length, 'constant row'),
        );
      case 'aggregate':
        return this.#tree(node.tree, 'a view tree');
      case 'range':
        say(`running sums at the positions of ${this.#name(node.domain)}`);
        return this.#tree(node.running.tree, 'each position has a view tree');
      case 'passing':
        say(`the positions of ${this.#name(node.domain)} whose running sum passes a threshold`);
        return this.#threshold(node.threshold);
      case 'passing sum':
        this.#tree(node.tree, 'over the positions whose running sum passes a threshold, a view tree');
        return this.#threshold(node.threshold);
      case 'pull':
        return say(
          `pulls ${[...(node.pattern.wildcard ? ['*'] : []), ...node.pattern.fields.map(({ key }) => key)].join(' ')} for each entity of ${this.#name(node.input)}`,
        );
      case 'window': {
        const { offset, limit } = node.window;
        const count = limit === Number.MAX_SAFE_INTEGER ? 'all rows' : plural(limit, 'row');
        return say(`keeps ${this.#name(node.input)} in order, and gives ${count} after the first ${offset}`);
      }
    }
  }

  #member({ rules, aggregates, arity }: Member, name: string): void {
    for (const rule of rules) {
      const notation = new Notation([rule], (relation) => this.#name(relation));
      const columns = rule.head
        .slice(0, arity)
        .map((term, i) => (aggregates?.[i] ? notation.form(aggregates[i].name, [term]) : term));
      this.#lines.push(`[${[notation.form(name, columns), notation.body(rule)].join(' ').trim()}]`);
      this.#describeJoins(rule, notation, '  ', hasFirstPass(rule));
    }
  }

  #threshold({ running, parameters }: Threshold): void {
    this.#tree(
      running.tree,
      `the threshold comes from ${this.#name(parameters)}, and the running sum from a view tree`,
    );
  }

  #tree({ views, chain, statistics }: Tree, title: string): void {
    const name = (relation: string): string =>
      isInternal(relation) ? `view${dereference(relation).member + 1}` : this.#name(relation);
    const notation = new Notation(
      views.map(({ rule }) => rule),
      name,
    );
    this.#lines.push(
      `${title} for ${statistics.map((each) => notation.form(each.name, each.inputs)).join(' ')}`,
    );
    views.forEach(({ rule }, place) => {
      this.#lines.push(
        `  ${notation.form(name(reference('', place)), rule.head)} sums over ${notation.body(rule)}`,
      );
      this.#describeJoins(rule, notation, '    ', true);
    });
    if (chain)
      this.#lines.push(
        `  the root is the matrix product of ${chain.map((place) => name(reference('', place))).join(', ')}`,
      );
  }

  #describeJoins(rule: Rule, notation: Notation, indent: string, runsAtFirst: boolean): void {
    const atoms = rule.body.filter((literal) => literal.kind === 'atom');
    for (const atom of atoms) if (isAttribute(atom.relation)) this.#attributes.add(notation.name(atom));
    const joins = this.#joins.get(rule);
    if (atoms.length < 2 || !joins) return;
    const say = (when: string, steps: readonly Step[]): void => {
      this.#lines.push(`${indent}${when}: ${notation.order(steps)}`);
      for (const step of steps) this.#noteIndexes(step, notation);
    };
    if (runsAtFirst) say('at first', joins.first!);
    for (const [source, steps] of joins.deltas) say(`when ${notation.literal(source)} changes`, steps);
  }

  /** Records the indexes that a join step needs. Hash indexes on attributes always exist, so they are not listed. */
  #noteIndexes(step: Step, notation: Notation): void {
    const note = (atom: Atom, how: string, columns: readonly number[]): unknown =>
      this.#indexes.add(
        `${notation.name(atom)} ${how} column ${columns.map((column) => column + 1).join(' and ')}`,
      );
    if (step.kind === 'lookup' && !isAttribute(step.atom.relation)) note(step.atom, 'by', step.key);
    for (const proposer of step.kind === 'extend' ? step.proposers : []) {
      const { kind, atom, column } = proposer;
      if (kind === 'range') note(atom, 'in the order of', [column]);
      else if (kind === 'values' && !isAttribute(atom.relation)) note(atom, 'by', [...proposer.key, column]);
    }
  }

  #name(relation: string): string {
    return this.#names.get(isInternal(relation) ? this.#node.key + relation : relation)!;
  }

  /** A node with several relations is named after the first that is not a demand or context relation. */
  #operatorName(key: string): string {
    const own: string[] = [];
    for (let name; (name = this.#names.get(reference(key, own.length)));) own.push(name);
    return own.find((name) => !/\.(demand|context)(#\d+)?$/.test(name)) ?? own[0];
  }
}
