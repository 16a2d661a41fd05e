import { NEW, OLD, type Relation } from '../../arrangements/index.js';
import type { Rule } from '../../language/index.js';
import { hasBlank, isInternal, type Step } from '../../planner/index.js';
import { type JoinContext, JoinWriter } from './compile-join.js';
import { END, FUEL, instantiate, outputFor, type Pass } from '../kernel/kernel.js';
import { type Owner, stepFor } from '../kernel/morsels.js';

/** An atom that the join cannot do without. */
interface Input {
  readonly relation: Relation;
  readonly mask: 'before' | 'after' | 'other';
  readonly hasBlank: boolean;
}

/** One way through a rule's body. It takes its indexes at once, and is compiled when it first has work to do. */
export class CompiledJoin {
  readonly #environment: JoinContext;
  readonly #written: JoinWriter;
  readonly #inputs: Input[] = [];
  readonly #filtered: readonly Relation[];
  readonly #patience: number;
  readonly #clauses: number;
  #owner: Owner | undefined;

  constructor(rule: Rule, steps: readonly Step[], environment: JoinContext) {
    const written = (this.#written = new JoinWriter(rule, steps, environment));
    this.#environment = environment;
    this.#clauses = rule.body.length;
    this.#filtered = [...written.filtered];
    this.#patience = written.divisible ? (environment.context.workers?.grain ?? FUEL) : END;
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
    const pass: Pass = {
      rows,
      count,
      before,
      after,
      other,
      sign,
      from: 0,
      to: END,
      within: 0,
      patience: this.#patience,
    };
    const owner = (this.#owner ??= this.#compile());
    // Each time the kernel pauses, what its last items cost is taken for a sample of those that are left.
    while (pass.from < pass.to) {
      const { from } = pass;
      const { work } = owner.meter;
      owner.kernel(pass);
      const spent = owner.meter.work - work;
      const ahead = pass.from < pass.to ? (spent * (pass.to - pass.from)) / Math.max(pass.from - from, 1) : 0;
      for (const relation of this.#filtered) relation.expectProbes(spent + ahead);
      if (ahead > 0 && this.#share(pass, ahead, owner)) return;
    }
  }

  /** Finishes a pass with other threads, if there are any and it is worth their while. */
  #share(pass: Pass, work: number, owner: Owner): boolean {
    const { workers } = this.#environment.context;
    const step = workers ? stepFor(pass, work, this.#clauses, workers) : 0;
    if (step === 0) return false;
    const { writer, width } = this.#written;
    pass.patience = END;
    workers!.run({ blueprint: writer.portable(), pass, width, step }, owner);
    return true;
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
    const [{ meter }, output] = [context.arrangements, outputFor(this.#written.width)];
    return {
      meter,
      sink,
      output,
      kernel: instantiate(this.#written.writer.blueprint(), { meter, sink, output }),
    };
  }
}
