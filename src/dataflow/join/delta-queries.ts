// A rule has one delta query for each atom of its body, its source. Kept rows are in both the old and the new version.
//
//   losses   the source's lost rows, joined with the kept rows of earlier atoms and the old rows of later atoms
//   gains    the source's added rows, joined with the new rows of earlier atoms and the kept rows of later atoms
//
// So each lost derivation is found once, by its first lost row, and each new one once, by its last new row, however
// many atoms change together. The queries never visit a derivation that is in neither the old nor the new version.
import { type Delta, type ResourceScope, NEW, type Relation } from '../../arrangements/index.js';
import type { Atom, Rule } from '../../language/index.js';
import { dereference, hasBlank, isInternal } from '../../planner/index.js';
import { keyColumn } from './compile-join.js';
import type { Sink } from './sink.js';
import { CompiledJoin } from './compiled-join.js';
import type { Context } from '../operator.js';

interface DeltaQuery {
  readonly delta: Delta;
  readonly negated: boolean;
  readonly join: CompiledJoin;
}

/** The compiled joins of one operator. An internal atom reads one of the operator's own relations. */
export class DeltaQueries {
  readonly #context: Context;
  readonly #internals: readonly Relation[];
  /** The delta queries, keyed by the relation or head whose changes they start from. */
  readonly #queries = new Map<Delta, DeltaQuery[]>();
  readonly #firstPasses = new Map<Rule, CompiledJoin>();
  /** The sign of the first pass of a push. There is no pass for losses if the operator's relations only grow. */
  readonly #firstSign: number;

  constructor(context: Context, internals: readonly Relation[], onlyGrows = false) {
    this.#firstSign = onlyGrows ? 1 : -1;
    this.#context = context;
    this.#internals = internals;
  }

  /** Adds a delta query for each atom of a rule that reads an input of the operator. */
  followInputs(rule: Rule, sink: Sink): void {
    for (const atom of rule.body) {
      if (atom.kind !== 'atom' || isInternal(atom.relation)) continue;
      const relation = this.#relationOf(atom);
      const delta = hasBlank(atom) ? this.#context.scope.presence(relation, keyColumn(atom)) : relation;
      this.follow(rule, sink, atom, relation, delta);
    }
  }

  /** Adds the delta query of one atom, which runs on `delta` when `source` is pushed. */
  follow(rule: Rule, sink: Sink, atom: Atom, source: Delta, delta = source): void {
    const queries = this.#queries.get(source) ?? [];
    queries.push({ delta, negated: atom.negated, join: this.compile(rule, sink, atom) });
    this.#queries.set(source, queries);
  }

  /** Pushes losses, then gains. `earlier` is the mask of the version before the change. For `other`, see `Pass`. */
  push(changed: readonly Delta[], earlier: number, other = NEW): void {
    const { warnings } = this.#context;
    const kept = earlier | NEW;
    for (let sign = this.#firstSign; sign <= 1; sign += 2) {
      warnings.muted = sign < 0;
      for (const source of changed) {
        for (const { delta, negated, join } of this.#queries.get(source) ?? []) {
          const { items, length } = sign < 0 === negated ? delta.entering : delta.leaving;
          if (length > 0)
            join.run(items, length, sign < 0 ? kept : NEW, sign < 0 ? earlier : kept, other, sign);
        }
      }
    }
  }

  /** Evaluates a rule in one pass. Only a prepared read keeps that join, and its indexes, for the next time. */
  evaluate(rule: Rule, sink: Sink): void {
    if (this.#context.mode !== 'prepared') return this.#once(rule, sink);
    let join = this.#firstPasses.get(rule);
    if (!join) this.#firstPasses.set(rule, (join = this.compile(rule, sink, undefined)));
    join.evaluate();
  }

  /** Evaluates a rule only for the warnings that its functions raise. */
  recheck(rule: Rule): void {
    if (rule.body.some(({ kind }) => kind === 'call')) this.#once(rule, { absorb() {} });
  }

  compile(
    rule: Rule,
    sink: Sink,
    source: Atom | undefined,
    scope: ResourceScope = this.#context.scope,
  ): CompiledJoin {
    const context = this.#context;
    context.arrangements.meter.poll();
    const { first, deltas } = context.joinsOf(rule);
    const relationOf = (atom: Atom): Relation => this.#relationOf(atom);
    const steps = source ? deltas.get(source)! : first!;
    return new CompiledJoin(rule, steps, { context, scope, relationOf, sink });
  }

  #once(rule: Rule, sink: Sink): void {
    const scope = this.#context.arrangements.openScope();
    try {
      this.compile(rule, sink, undefined, scope).evaluate();
    } finally {
      scope.release();
    }
  }

  #relationOf({ relation }: Atom): Relation {
    return isInternal(relation)
      ? this.#internals[dereference(relation).member]
      : this.#context.read(relation);
  }
}
