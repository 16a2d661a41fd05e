import { type Facts, NEW, OLD, type Relation } from '../../arrangements/index.js';
import type { Rule } from '../../language/index.js';
import { hasBlank, isInternal, type Step } from '../../planner/index.js';
import { type JoinContext, JoinWriter } from './compile-join.js';
import { END, REPORT_INTERVAL, instantiate, outputFor, type Pass } from '../kernel/kernel.js';
import { type Owner, stepFor } from '../kernel/morsels.js';

/** An input that a delta query reads without negation. If its relation is empty, the join has no result. */
interface Input {
  readonly relation: Relation;
  readonly mask: 'before' | 'after' | 'other';
  readonly hasBlank: boolean;
}

/** A join's source for the present layout of its inputs, and once it has run, its kernel. */
interface Written {
  readonly join: JoinWriter;
  readonly columns: readonly Facts[];
  readonly filtered: readonly Relation[];
  readonly pauseAfter: number;
  owner: Owner | undefined;
}

const NO_ROWS = new Int32Array(0);

/** One join order of a rule. Its indexes are acquired at once, but its kernel is compiled only when first needed. */
export class CompiledJoin {
  readonly #environment: JoinContext;
  readonly #rule: Rule;
  readonly #steps: readonly Step[];
  readonly #inputs: Input[] = [];
  /** The node's own relations that a delta query reads without negation. */
  readonly #internals: Relation[] = [];
  #written: Written;

  constructor(rule: Rule, steps: readonly Step[], environment: JoinContext) {
    [this.#rule, this.#steps, this.#environment] = [rule, steps, environment];
    const { join: written } = (this.#written = this.#write());
    const [first] = steps;
    if (first?.kind !== 'source') return;
    for (const atom of rule.body) {
      if (atom.kind !== 'atom' || atom.negated || atom === first.atom) continue;
      const relation = environment.relationOf(atom);
      if (isInternal(atom.relation)) this.#internals.push(relation);
      else this.#inputs.push({ relation, mask: written.mask(atom), hasBlank: hasBlank(atom) });
    }
  }

  /** Runs a join that has no delta to start from, on the present rows. */
  evaluate(): void {
    this.run(NO_ROWS, 0, NEW, NEW, NEW, 1);
  }

  /** Runs the join, and sends every derivation to the sink. See `Pass` for the arguments. */
  run(rows: Int32Array, count: number, before: number, after: number, other: number, sign: number): void {
    if (this.#lacksInput(before, after, other)) return;
    for (const { column } of this.#written.columns)
      if (!column) return this.#rewrite().run(rows, count, before, after, other, sign);
    const written = this.#written;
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
      pauseAfter: written.pauseAfter,
    };
    const owner = (written.owner ??= this.#compile());
    // Each time the kernel pauses, the cost of the remaining items is estimated from the items that it has just done.
    while (pass.from < pass.to) {
      const { from } = pass;
      const { work } = owner.meter;
      owner.kernel(pass);
      const spent = owner.meter.work - work;
      const ahead = pass.from < pass.to ? (spent * (pass.to - pass.from)) / Math.max(pass.from - from, 1) : 0;
      for (const relation of written.filtered) relation.expectProbes(spent + ahead);
      if (ahead > 0 && this.#share(pass, ahead, owner)) return;
    }
  }

  /** Finishes a pass on worker threads, if there are any and enough work is left. Returns whether it did. */
  #share(pass: Pass, work: number, owner: Owner): boolean {
    const { workers, arrangements } = this.#environment.context;
    const step = workers ? stepFor(pass, work, this.#rule.body.length, workers) : 0;
    if (step === 0) return false;
    const { writer, width } = this.#written.join;
    pass.pauseAfter = END;
    workers!.run(
      { kernelSource: writer.portable(), dictionary: arrangements.dictionary.share(), pass, width, step },
      owner,
    );
    return true;
  }

  /** Whether an input is empty in the version read. A load into empty relations thus runs only one delta query. */
  #lacksInput(before: number, after: number, other: number): boolean {
    for (const { listed } of this.#internals) if (listed === 0) return true;
    for (const input of this.#inputs) {
      const mask = input.mask === 'before' ? before : input.mask === 'after' ? after : other;
      // With blanks, a key can be in both versions although no single row is. So test only whether there were old rows.
      if (input.relation.isEmptyIn(input.hasBlank && mask !== NEW ? OLD : mask)) return true;
    }
    return false;
  }

  #write(): Written {
    const join = new JoinWriter(this.#rule, this.#steps, this.#environment);
    const pauseAfter = join.loops.resumable
      ? (this.#environment.context.workers?.morselWork ?? REPORT_INTERVAL)
      : END;
    return { join, columns: [...join.columns], filtered: [...join.filtered], pauseAfter, owner: undefined };
  }

  #rewrite(): this {
    this.#written = this.#write();
    return this;
  }

  #compile(): Owner {
    const { context, sink } = this.#environment;
    const [{ meter }, output] = [context.arrangements, outputFor(this.#written.join.width)];
    return {
      meter,
      sink,
      output,
      kernel: instantiate(this.#written.join.writer.kernelSource(), { meter, sink, output }),
    };
  }
}
