// Turns the steps of a join into nested loops over typed arrays. A step that binds variables opens a loop,
// and any other step is a test that continues the innermost one.
import { ENTRY_WIDTH, type HashIndex, type ResourceScope, type Relation } from '../../arrangements/index.js';
import {
  type Atom,
  type Call,
  type Case,
  EACH,
  isAttribute,
  isDerived,
  namesOf,
  type Rule,
  type Term,
} from '../../language/index.js';
import { hasBlank, isInternal, type Proposer, type Step } from '../../planner/index.js';
import { NO_CELL } from '../../protocol/index.js';
import { writeItems, writeTest, writeValue } from './calls.js';
import { outputFor } from '../kernel/kernel.js';
import type { Context } from '../operator.js';
import {
  cached,
  cellAt,
  entriesOf,
  groupOf,
  rowOf,
  type Run,
  filteredRowOf,
  stateOfKey,
} from '../kernel/probes.js';
import { SourceWriter } from '../kernel/source-writer.js';

/** The index of a recursive row's stamp among its fields: the time at which it last entered. See `Fixpoint`. */
export const STAMP = 0;

/** Receives a join's derivations: the head tuple of each binding that satisfies the body. */
export interface Sink {
  /**
   * What follows the head's cells in a derivation: the latest stamp among its internal rows, or those rows in the
   * order of the body. A derivation takes at least one integer.
   */
  readonly wants: 'stamp' | 'rows';
  /** Whether one derivation of a tuple is enough. Once the join has found one, it then skips the others. */
  readonly needsOneWitness?: boolean;
  /** Takes derivations that were gained (1) or lost (-1). The join is still running, so its inputs must not change. */
  absorb(derivations: Int32Array, length: number, sign: number): void;
}

export interface JoinContext {
  readonly context: Context;
  /** Holds the indexes and constants that the join uses. */
  readonly scope: ResourceScope;
  readonly relationOf: (atom: Atom) => Relation;
  readonly sink: Sink;
}

/** The one column of an atom with blanks that is not blank, if there is one. */
export function keyColumn({ terms }: Atom): number | undefined {
  const column = terms.findIndex(({ kind }) => kind !== 'blank');
  return column < 0 ? undefined : column;
}

export class JoinWriter {
  readonly writer = new SourceWriter();
  /** The number of integers in a derivation. */
  readonly width: number;
  /** Whether the kernel can pause and resume its outermost loop, repeating no more than a few probes. */
  resumable = true;
  /** The relations that the join probes through their Bloom filters. */
  readonly filtered = new Set<Relation>();
  readonly #rule: Rule;
  readonly #environment: JoinContext;
  readonly #source: Atom | undefined;
  #loops = 0;
  /** The statement that leaves the loops in which the head no longer changes, if the sink needs only one witness. */
  #skipWitnesses: string | undefined;
  /** Whether the second loop can be resumed too. With skewed data, one item of the first may be most of the work. */
  #resumesWithin = true;
  #variables = new Map<string, string>();
  /** For each partly bound atom, the index entries that match the columns bound so far. */
  readonly #groups = new Map<Atom, Run>();
  /** For each atom that may have proposed the last variable: expressions for whether it did, and for its row. */
  readonly #proposals = new Map<Atom, { won: string; row: string; isAlone: boolean }>();
  /** Tests that rows are in the version being read. They are written after adjacent probes, which reject more rows. */
  readonly #visibilityTests: string[] = [];
  /** The row that each positive atom has matched. */
  readonly #rows = new Map<Atom, string>();

  constructor(rule: Rule, steps: readonly Step[], environment: JoinContext) {
    const { writer } = this;
    this.#rule = rule;
    this.#environment = environment;
    this.#source = steps[0]?.kind === 'source' ? steps[0].atom : undefined;
    const internals = rule.body
      .filter(isDerived)
      .filter(({ relation, negated }) => isInternal(relation) && !negated);
    const width = Math.max(1, rule.head.length + (environment.sink.wants === 'rows' ? internals.length : 1));
    this.width = width;
    writer.line('const { rows, count, before, after, other, sign } = pass;');
    writer.line('let work = 0, filled = 0, item = pass.from, items = 0, within = pass.within;');
    // A test that fails before the first loop needs something to continue.
    writer.open('for (let once = true; once; once = false)');
    for (const step of steps) {
      if (step.kind !== 'check') this.#requireVisible();
      this.#step(step);
    }
    this.#requireVisible();
    [...rule.head.map((term) => this.#term(term)), ...this.#tail(internals)].forEach((cell, i) => {
      writer.line(`output[filled + ${i}] = ${cell};`);
    });
    const isFull = `(filled += ${width}) > ${outputFor(width).length - width}`;
    writer.line(`if (${isFull}) { sink.absorb(output, filled, sign); filled = 0; }`);
    if (this.#skipWitnesses) writer.line(this.#skipWitnesses);
    writer.closeAll();
    writer.line(
      'lastWork = work; lastFilled = filled; lastItem = item; lastItems = items; lastWithin = within;',
    );
  }

  /** Which of a pass's version masks an atom is read with. See `Pass`. */
  mask(atom: Atom): 'before' | 'after' | 'other' {
    const source = this.#source;
    if (!source || isInternal(source.relation) !== isInternal(atom.relation)) return 'other';
    return this.#rule.body.indexOf(atom) < this.#rule.body.indexOf(source) ? 'before' : 'after';
  }

  #step(step: Step): void {
    switch (step.kind) {
      case 'source': {
        const row = this.writer.constant('row', `rows[${this.#loop('0', 'count', 1)}]`);
        this.#rows.set(step.atom, row);
        return this.#bindColumns(step.atom, row, []);
      }
      case 'list':
        return this.#list(step.atom, step.key);
      case 'extend':
        return this.#extend(step.variable, step.proposers);
      case 'lookup': {
        const index = this.#environment.scope.index(this.#relation(step.atom), step.key);
        this.#groups.set(step.atom, this.#lookup(index, step.atom, step.key));
        return;
      }
      case 'check':
        return this.#check(step.atom);
      case 'call':
        return this.#call(step.call);
    }
  }

  #list(atom: Atom, key: readonly number[]): void {
    if (key.length > 0 || this.#loops > 0) {
      const [row, carried] = this.#entries(this.#entriesOf(atom, key));
      this.#found(atom, row);
      return this.#bindColumns(atom, row, key, carried);
    }
    // A single scan needs no list of rows. Vacant rows are in no version, and compaction keeps them a minority.
    const row = this.#loop('0', this.writer.field(this.#relation(atom), 'top'), 1);
    this.#found(atom, row);
    this.#requireVisible();
    this.#bindColumns(atom, row, key);
  }

  /** Counts each proposer's candidates, and loops over the fewest. */
  #extend(variable: string, proposers: readonly Proposer[]): void {
    const { writer } = this;
    const runs = proposers.map((proposer) => this.#candidates(proposer));
    const [winner, least] = [writer.fresh('winner'), writer.fresh('least')];
    writer.line(`let ${winner} = 0, ${least} = ${runs[0].size};`);
    runs.forEach(({ size }, i) => {
      if (i > 0) writer.line(`if (${size} < ${least}) { ${winner} = ${i}; ${least} = ${size}; }`);
    });
    const choose = (choices: readonly string[]): string =>
      choices.reduceRight((rest, choice, i) =>
        choice === rest ? rest : `${winner} === ${i} ? ${choice} : ${rest}`,
      );
    const fewest = {
      list: choose(runs.map(({ list }) => list)),
      start: choose(runs.map(({ start }) => start)),
      size: least,
    };
    const [row, value] = this.#entries(fewest);
    this.#variables.set(variable, value);
    proposers.forEach(({ kind, atom }, i) => {
      if (kind === 'rows')
        this.#proposals.set(atom, { won: `${winner} === ${i}`, row, isAlone: proposers.length === 1 });
    });
  }

  #candidates(proposer: Proposer): Run {
    const { writer } = this;
    const { scope, relationOf, context } = this.#environment;
    const { atom, column } = proposer;
    const relation = relationOf(atom);
    if (proposer.kind === 'rows') return this.#entriesOf(atom, proposer.key);
    if (proposer.kind === 'range') {
      const [least, most] = [proposer.least, proposer.most].map((term) =>
        term ? this.#term(term) : NO_CELL,
      );
      this.#noteCostlyStep();
      const index = writer.local('ordered', scope.ordered(relation, column));
      if (isAttribute(atom.relation)) context.arrangements.linger(relation, column);
      const list = writer.constant('range', `${index}.between(${least}, ${most})`);
      return { list, start: '0', size: `${list}.length / ${ENTRY_WIDTH}` };
    }
    if (proposer.key.length > 0) {
      return this.#lookup(scope.projection(relation, [...proposer.key, column]), atom, proposer.key);
    }
    const index = scope.index(relation, [column]);
    return cached(writer, index.keys, writer.field(index.slots, 'size'));
  }

  /** The index entries of an atom's matching rows. Each entry also carries the first column outside the key. */
  #entriesOf(atom: Atom, key: readonly number[]): Run {
    if (key.length > 0) return this.#groups.get(atom)!;
    const relation = this.#relation(atom);
    return cached(this.writer, relation.all, this.writer.field(relation, 'listed'));
  }

  #lookup(index: HashIndex, { terms }: Atom, key: readonly number[]): Run {
    const { writer } = this;
    const cells = key.map((column) => this.#term(terms[column]));
    const group = writer.constant('group', groupOf(writer, index, cells));
    writer.line('work++;');
    writer.line(`if (${group} < 0) continue;`);
    return entriesOf(writer, index, group);
  }

  /** Opens a loop over entries, and returns the names of the row and of the cell that it carries. */
  #entries({ list, start, size }: Run): string[] {
    const { writer } = this;
    const entries = writer.constant('entries', list);
    const at = this.#loop(start, size, ENTRY_WIDTH);
    return [writer.constant('row', `~${entries}[${at}]`), writer.constant('value', `${entries}[${at} + 1]`)];
  }

  /** Opens a loop over `size` items of `width` integers, and returns the name of the offset. */
  #loop(start: string, size: string, width: number): string {
    const { writer } = this;
    const [first, length] = [writer.constant('first', start), writer.constant('length', size)];
    const { sink } = this.#environment;
    const findsWitnesses =
      sink.needsOneWitness &&
      !this.#skipWitnesses &&
      namesOf(this.#rule.head).every((name) => this.#variables.has(name));
    if (++this.#loops === 1) {
      if (findsWitnesses) [this.#skipWitnesses, this.resumable] = ['item = items; break outermost;', false];
      // The probes before this loop are metered only once, however many slices the loop is run in.
      writer.line('if (item > 0) work = 0;');
      writer.open(
        `outermost: for (items = Math.min(pass.to, ${length}); item < items && !reporter.paused; item++)`,
      );
      writer.line('work = reporter.tally(work + 1);');
      return writer.constant('at', `${first} + item * ${width}`);
    }
    const resumes = this.#loops === 2 && this.#resumesWithin;
    const begin = resumes ? writer.constant('begin', `within > 0 ? within : ${first}`) : first;
    const [at, end] = [writer.fresh('at'), writer.fresh('end')];
    if (findsWitnesses) this.#skipWitnesses = 'break witnesses;';
    // A loop that may end at a witness is charged item by item, and any other in advance.
    const charged = this.#skipWitnesses ? 'work' : `reporter.tally(work + ${length})`;
    writer.line(resumes ? `work = within > 0 ? 0 : ${charged}; within = 0;` : `work = ${charged};`);
    writer.open(
      `${findsWitnesses ? 'witnesses: ' : ''}for (let ${at} = ${begin}, ${end} = ${first} + ${length} * ${width}; ${at} < ${end}; ${at} += ${width})`,
    );
    if (resumes) writer.line(`if (${at} > ${begin} && reporter.paused) { within = ${at}; break outermost; }`);
    if (this.#skipWitnesses) writer.line('work = reporter.tally(work + 1);');
    return at;
  }

  /** Resuming a loop repeats the steps before it. So the loop after a step costlier than a probe cannot resume. */
  #noteCostlyStep(): void {
    if (this.#loops === 0) this.resumable = false;
    if (this.#loops === 1) this.#resumesWithin = false;
  }

  /** Binds or tests each column of a row, except the key columns, which the index lookup has already matched. */
  #bindColumns(atom: Atom, row: string, key: readonly number[], carried?: string): void {
    const columns = [...atom.terms.keys()].filter((column) => !key.includes(column));
    columns.forEach((column, i) => {
      const term = atom.terms[column];
      if (term.kind !== 'blank') this.#unify(term, (i === 0 && carried) || this.#cell(atom, row, column));
    });
  }

  #check(atom: Atom): void {
    const { writer } = this;
    const { scope } = this.#environment;
    const relation = this.#relation(atom);
    writer.line('work++;');
    if (hasBlank(atom)) {
      const column = keyColumn(atom);
      const presence = scope.presence(relation, column);
      const key = column === undefined ? '0' : this.#term(atom.terms[column]);
      return writer.line(
        `if (${this.#rejects(atom, stateOfKey(writer, presence, relation, key))}) continue;`,
      );
    }
    const cells = atom.terms.map((term) => this.#term(term));
    const proposal = this.#proposals.get(atom);
    const filters = proposal && !proposal.isAlone && cells.length > 1;
    if (filters) this.filtered.add(relation);
    const find = (): string => (filters ? filteredRowOf : rowOf)(writer, relation, cells);
    const row = proposal?.isAlone
      ? proposal.row
      : writer.constant('row', proposal ? `${proposal.won} ? ${proposal.row} : ${find()}` : find());
    if (atom.negated) return writer.line(`if (${row} >= 0 && ${this.#rejectsRow(atom, row)}) continue;`);
    writer.line(`if (${row} < 0) continue;`);
    this.#found(atom, row);
  }

  #found(atom: Atom, row: string): void {
    this.#visibilityTests.push(this.#rejectsRow(atom, row));
    this.#rows.set(atom, row);
  }

  #requireVisible(): void {
    for (const test of this.#visibilityTests.splice(0)) this.writer.line(`if (${test}) continue;`);
  }

  #rejectsRow(atom: Atom, row: string): string {
    return this.#rejects(atom, `${this.writer.field(this.#relation(atom), 'states')}[${row}]`);
  }

  #rejects(atom: Atom, state: string): string {
    const mask = this.mask(atom);
    return `(${state} & ${mask}) !== ${atom.negated ? 0 : mask}`;
  }

  #tail(internals: readonly Atom[]): string[] {
    const rows = internals.map((atom) => this.#rows.get(atom)!);
    if (this.#environment.sink.wants === 'rows') return rows;
    const stamps = internals.map((atom, i) => this.#cell(atom, rows[i], atom.terms.length + STAMP));
    return [stamps.length > 0 ? `Math.max(${stamps.join(', ')})` : '0'];
  }

  #call(call: Call): void {
    const [{ writer }, { name, terms, result, negated }] = [this, call];
    if (call.cases) return this.#cases(call, call.cases);
    this.#noteCostlyStep();
    const site = {
      name,
      cells: terms.map((term) => this.#term(term)),
      writer,
      context: this.#environment.context,
    };
    if (!result) return writer.line(`if (${negated ? '' : '!'}(${writeTest(site)})) continue;`);
    if (name !== EACH) return this.#unify(result, writeValue(site));
    const list = writeItems(site);
    this.#unify(result, `${list}[${this.#loop('0', `${list}.length`, 1)}]`);
  }

  /** Writes an expression. Each case is a loop of at most one iteration, which a failed test continues. */
  #cases({ terms, result, negated }: Call, cases: readonly Case[]): void {
    const { writer } = this;
    const [cells, outer, outcome] = [
      terms.map((term) => this.#term(term)),
      this.#variables,
      writer.fresh('outcome'),
    ];
    writer.line(`let ${outcome} = ${NO_CELL};`);
    for (const { head, body } of cases) {
      this.#variables = new Map();
      writer.open(`for (let once = ${outcome} === ${NO_CELL}; once; once = false)`);
      cells.forEach((cell, i) => this.#unify(head[i], cell));
      for (const call of body) this.#call(call);
      writer.line(`${outcome} = ${result ? this.#term(head[cells.length]) : 0};`);
      writer.close();
    }
    this.#variables = outer;
    writer.line(`if (${outcome} ${negated ? '!==' : '==='} ${NO_CELL}) continue;`);
    if (result) this.#unify(result, outcome);
  }

  /** Binds `term` to a cell if it is an unbound variable, and otherwise tests that the two are equal. */
  #unify(term: Term, cell: string): void {
    if (term.kind !== 'variable' || this.#variables.has(term.name)) {
      this.writer.line(`if (${cell} !== ${this.#term(term)}) continue;`);
    } else {
      this.#variables.set(term.name, this.writer.constant('value', cell));
    }
  }

  #term(term: Term): string {
    if (term.kind === 'constant')
      return this.writer.bind('constant', this.#environment.scope.pin(term.value));
    const name = term.kind === 'variable' && this.#variables.get(term.name);
    if (!name) throw new Error('a join reads a variable that it has not bound');
    return name;
  }

  #cell(atom: Atom, row: string, offset: number): string {
    return cellAt(this.writer, this.#relation(atom), row, offset);
  }

  #relation(atom: Atom): Relation {
    return this.#environment.relationOf(atom);
  }
}
