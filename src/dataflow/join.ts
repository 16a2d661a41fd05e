import { NEW, OLD, type Relation } from '../arrangements/index.js';
import type { Rule } from '../language/index.js';
import { hasBlank, isInternal, type Step } from '../planner/index.js';
import { type JoinContext, JoinWriter } from './compile-join.js';
import { type Blueprint, END, instantiate, outputFor, type Pass } from './kernel.js';
import { type Crew, type Owner, runDivided } from './morsels.js';

/** An atom that the join cannot do without. */
interface Input {
  readonly relation: Relation;
  readonly mask: 'before' | 'after' | 'other';
  readonly hasBlank: boolean;
}

/** One way through a rule's body. It takes its indexes at once, and is compiled when it first has work to do. */
export class Join {
  readonly #environment: JoinContext;
  readonly #written: JoinWriter;
  readonly #inputs: Input[] = [];
  readonly #crew: Crew | undefined;
  readonly #portable = (): Blueprint => this.#written.writer.portable();
  #owner: Owner | undefined;

  constructor(rule: Rule, steps: readonly Step[], environment: JoinContext) {
    const written = (this.#written = new JoinWriter(rule, steps, environment));
    this.#environment = environment;
    this.#crew = written.divisible ? environment.context.crew : undefined;
    const [first] = steps;
    if (first?.kind !== 'source') return;
    for (const atom of rule.body) {
      if (atom.kind !== 'atom' || atom.negated || atom === first.atom || isInternal(atom.relation)) continue;
      const relation = environment.relationOf(atom);
      this.#inputs.push({ relation, mask: written.mask(atom), hasBlank: hasBlank(atom) });
    }
  }

  /** Hands the sink every derivation. See `Pass` for the arguments. */
  run(rows: Int32Array, count: number, before: number, after: number, other: number, sign: number): void {
    if (this.#lacksInput(before, after, other)) return;
    const pass: Pass = { rows, count, before, after, other, sign, from: 0, to: END, patience: END };
    const owner = (this.#owner ??= this.#compile());
    if (this.#crew) runDivided(pass, this.#written.width, this.#portable, owner, this.#crew);
    else owner.kernel(pass);
  }

  /** Spares a load into empty relations all delta queries but one, which makes it a single pass. */
  #lacksInput(before: number, after: number, other: number): boolean {
    for (const input of this.#inputs) {
      const mask = input.mask === 'before' ? before : input.mask === 'after' ? after : other;
      // A key can be present throughout although none of its rows is, but not if there were no rows before.
      if (input.relation.isEmptyIn(input.hasBlank && mask !== NEW ? OLD : mask)) return true;
    }
    return false;
  }

  #compile(): Owner {
    const { context, sink } = this.#environment;
    const outlet = { meter: context.arrangements.meter, sink, output: outputFor(this.#written.width) };
    return { ...outlet, kernel: instantiate(this.#written.writer.blueprint(), outlet) };
  }
}
