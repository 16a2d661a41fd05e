// Turns the steps of a join into nested loops over typed arrays. A step that binds variables opens a loop, unless it reads
// an entity's value from a column. Any other step is a test that continues the innermost loop.
import {
  type Column,
  ENTITY,
  ENTRY_WIDTH,
  Facts,
  type HashIndex,
  type Relation,
  type ResourceScope,
  VALUE,
} from '../../arrangements/index.js';
import {
  type Atom,
  type Call,
  EACH,
  isAttribute,
  isDerived,
  namesOf,
  type Rule,
  variable,
} from '../../language/index.js';
import { hasBlank, isInternal, type Proposer, type Step } from '../../planner/index.js';
import { NO_CELL } from '../../protocol/index.js';
import { integersOf, recordWidth } from '../kernel/combiner.js';
import { outputFor } from '../kernel/kernel.js';
import { LoopWriter } from '../kernel/loops.js';
import {
  cached,
  cellAt,
  entriesOf,
  filteredRowOf,
  firstRowOf,
  groupOf,
  rowOf,
  type Run,
  secondRowOf,
  stateOfKey,
} from '../kernel/probes.js';
import { SourceWriter } from '../kernel/source-writer.js';
import type { Context } from '../operator.js';
import { Bindings } from './bindings.js';
import { CallWriter } from './calls.js';
import { type Sink, STAMP } from './sink.js';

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
  readonly writer: SourceWriter;
  readonly loops: LoopWriter;
  /** The number of integers in what the sink takes at a time: a derivation, or a combiner's record. */
  readonly width: number;
  /** The relations that the join probes through their Bloom filters. */
  readonly filtered = new Set<Relation>();
  /** The attributes that the join reads as columns. It must be written again once one of them is no longer a column. */
  readonly columns = new Set<Facts>();
  readonly #rule: Rule;
  readonly #environment: JoinContext;
  readonly #source: Atom | undefined;
  readonly #bindings: Bindings;
  readonly #calls: CallWriter;
  /** For each partly bound atom, the index entries that match the columns bound so far. */
  readonly #groups = new Map<Atom, Run>();
  /** For each atom that may have proposed the last variable: expressions for whether it did, and for its row. */
  readonly #proposals = new Map<Atom, { won: string; row: string; isAlone: boolean }>();
  /** Tests that rows are in the version being read. They are written after adjacent probes, which reject more rows. */
  readonly #visibilityTests: string[] = [];
  /** The row that each positive atom has matched, or that a column has for the atom's entity. */
  readonly #rows = new Map<Atom, string>();

  constructor(rule: Rule, steps: readonly Step[], environment: JoinContext) {
    const { context, scope, sink } = environment;
    this.#rule = rule;
    this.#environment = environment;
    this.#source = steps[0]?.kind === 'source' ? steps[0].atom : undefined;
    this.writer = new SourceWriter(sink.summing?.sums);
    this.loops = new LoopWriter(this.writer);
    this.#bindings = new Bindings(this.writer, scope, context.arrangements.dictionary);
    this.#calls = new CallWriter(this.writer, this.#bindings, context, scope);
    this.width = sink.summing ? recordWidth(sink.summing.sums) : rule.head.length + 1;
    for (const step of steps) {
      if (step.kind !== 'check') this.#requireVisible();
      this.#step(step);
    }
    this.#requireVisible();
    const width = this.#output();
    const isFull = `(filled += ${width}) > ${outputFor(this.width).length - width}`;
    this.writer.line(`if (${isFull}) { sink.absorb(output, filled, sign); filled = 0; }`);
    this.loops.closeAll();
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
        const { atom, key } = step;
        const column = key[0] === ENTITY && this.#columnOf(atom);
        if (column) this.#findInColumn(atom, column);
        else
          this.#groups.set(
            atom,
            this.#lookup(this.#environment.scope.index(this.#relation(atom), key), atom, key),
          );
        return;
      }
      case 'check':
        return this.#check(step.atom);
      case 'call':
        return this.#call(step.call);
    }
  }

  /** Writes a derivation to the output, and returns its width. */
  #output(): number {
    const [{ writer }, bindings, { head, body }] = [this, this.#bindings, this.#rule];
    const { summing } = this.#environment.sink;
    const internals = body
      .filter(isDerived)
      .filter(({ relation, negated }) => isInternal(relation) && !negated);
    const rows = internals.map((atom) => this.#rows.get(atom)!);
    const values = summing?.values.map((term) => bindings.valueOf(term)) ?? [];
    const stamps = (): string[] =>
      internals.map((atom, i) => this.#cell(atom, rows[i], atom.terms.length + STAMP));
    const tail = summing
      ? [...rows, ...values.map(({ cell }) => cell)]
      : [rows.length > 0 ? `Math.max(${stamps().join(', ')})` : '0'];
    [...head.map((term) => bindings.cell(term)), ...tail].forEach((cell, i) =>
      writer.line(`output[filled + ${i}] = ${cell};`),
    );
    if (!summing) return this.width;
    const integers = integersOf(summing.sums);
    values.forEach((value, i) =>
      writer.line(`doubles[(filled >> 1) + ${integers / 2 + i}] = ${bindings.doubleOf(value)};`),
    );
    writer.line('work++;');
    return integers + 2 * values.length;
  }

  #list(atom: Atom, key: readonly number[]): void {
    if (this.#rows.has(atom)) return this.#bindColumns(atom, this.#rows.get(atom)!, key);
    if (key.length > 0 || this.loops.depth > 0) {
      const [row, carried] = this.#entries(this.#entriesOf(atom, key));
      this.#found(atom, row);
      return this.#bindColumns(atom, row, key, carried);
    }
    // A single scan needs no list of rows. Vacant rows are in no version, and compaction keeps them a minority.
    const row = this.#loop('0', this.writer.field(this.#relation(atom), 'top'), 1);
    this.writer.line(`if (${this.#rejectsRow(atom, row)}) continue;`);
    this.#rows.set(atom, row);
    this.#bindColumns(atom, row, key);
  }

  /** Counts each proposer's candidates, and loops over the fewest. A column has only one. */
  #extend(name: string, proposers: readonly Proposer[]): void {
    const { writer } = this;
    const single = proposers.find(({ atom }) => this.#rows.has(atom))?.atom;
    if (single) return this.#bindColumns(single, this.#rows.get(single)!, [ENTITY]);
    const runs = proposers.map((proposer) => this.#candidates(proposer));
    const [winner, least] = [writer.variable('winner', '0'), writer.variable('least', runs[0].size)];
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
    const [row, cell] = this.#entries(fewest);
    this.#bindings.unify(variable(name), { cell });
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
        term ? this.#bindings.cell(term) : NO_CELL,
      );
      this.loops.noteCostlyStep();
      const index = writer.local('ordered', scope.ordered(relation, column));
      if (isAttribute(atom.relation)) context.arrangements.linger(relation, column);
      const list = writer.constant('range', `${index}.between(${least}, ${most})`);
      return { list, start: '0', size: `${list}.length / ${ENTRY_WIDTH}` };
    }
    if (proposer.key.length > 0) {
      return this.#lookup(scope.projection(relation, [...proposer.key, column]), atom, proposer.key);
    }
    const index = (column === ENTITY && this.#columnOf(atom)) || scope.index(relation, [column]);
    return cached(writer, index.keys, writer.field(index, 'groups'));
  }

  /** The index entries of an atom's matching rows. Each entry also carries the first column outside the key. */
  #entriesOf(atom: Atom, key: readonly number[]): Run {
    if (key.length > 0) return this.#groups.get(atom)!;
    const relation = this.#relation(atom);
    return cached(this.writer, relation.all, this.writer.field(relation, 'listed'));
  }

  #lookup(index: HashIndex, { terms }: Atom, key: readonly number[]): Run {
    const { writer } = this;
    const cells = key.map((column) => this.#bindings.cell(terms[column]));
    const group = writer.constant('group', groupOf(writer, index, cells));
    writer.line('work++;');
    writer.line(`if (${group} < 0) continue;`);
    return entriesOf(writer, index, group);
  }

  /** Finds the one row that a column has for an atom's entity in the version being read. */
  #findInColumn(atom: Atom, column: Column): void {
    const [{ writer }, entity] = [this, this.#bindings.cell(atom.terms[ENTITY])];
    const row = writer.variable('row', firstRowOf(writer, column, entity));
    writer.line('work++;');
    writer.line(`if (${row} < 0) continue;`);
    this.#rows.set(atom, row);
    if (this.#isAtRest(atom)) return;
    const rejects = this.#rejectsRow(atom, row);
    writer.line(
      `if (${rejects} && ((${row} = ${secondRowOf(writer, column, entity)}) < 0 || ${rejects})) continue;`,
    );
  }

  /** Opens a loop over entries, and returns the names of the row and of the cell that it carries. */
  #entries({ list, start, size }: Run): string[] {
    const { writer } = this;
    const entries = writer.constant('entries', list);
    const at = this.#loop(start, size, ENTRY_WIDTH);
    return [writer.constant('row', `~${entries}[${at}]`), writer.constant('value', `${entries}[${at} + 1]`)];
  }

  #loop(start: string, size: string, width: number): string {
    const isHeadBound = namesOf(this.#rule.head).every((name) => this.#bindings.has(name));
    return this.loops.open(
      start,
      size,
      width,
      isHeadBound && this.#environment.sink.needsOneWitness === true,
    );
  }

  /** Binds or tests each column of a row, except the key columns, which the index lookup has already matched. */
  #bindColumns(atom: Atom, row: string, key: readonly number[], carried?: string): void {
    const columns = [...atom.terms.keys()].filter((column) => !key.includes(column));
    columns.forEach((column, i) => {
      const term = atom.terms[column];
      if (term.kind !== 'blank')
        this.#bindings.unify(term, { cell: (i === 0 && carried) || this.#cell(atom, row, column) });
    });
  }

  #check(atom: Atom): void {
    const { writer } = this;
    const [relation, proposal] = [this.#relation(atom), this.#proposals.get(atom)];
    if (proposal?.isAlone) return this.#found(atom, proposal.row);
    const column = atom.terms[ENTITY]?.kind !== 'blank' && this.#columnOf(atom);
    if (column) return this.#checkInColumn(atom, column);
    writer.line('work++;');
    if (hasBlank(atom)) {
      const key = keyColumn(atom);
      const presence = this.#environment.scope.presence(relation, key);
      const state = stateOfKey(
        writer,
        presence,
        relation,
        key === undefined ? '0' : this.#bindings.cell(atom.terms[key]),
      );
      return writer.line(`if (${this.#rejects(atom, state)}) continue;`);
    }
    const cells = atom.terms.map((term) => this.#bindings.cell(term));
    const filters = proposal && cells.length > 1;
    if (filters) this.filtered.add(relation);
    const found = (filters ? filteredRowOf : rowOf)(writer, relation, cells);
    const row = writer.constant('row', proposal ? `${proposal.won} ? ${proposal.row} : ${found}` : found);
    if (atom.negated) return writer.line(`if (${row} >= 0 && ${this.#rejectsRow(atom, row)}) continue;`);
    writer.line(`if (${row} < 0) continue;`);
    this.#found(atom, row);
  }

  #checkInColumn(atom: Atom, column: Column): void {
    const [{ writer }, [entity, value]] = [this, atom.terms];
    if (!atom.negated && value.kind !== 'blank') {
      if (!this.#rows.has(atom)) this.#findInColumn(atom, column);
      return this.#bindColumns(atom, this.#rows.get(atom)!, [ENTITY]);
    }
    const cell = this.#bindings.cell(entity);
    const rows = [
      firstRowOf(writer, column, cell),
      ...(this.#isAtRest(atom) ? [] : [secondRowOf(writer, column, cell)]),
    ];
    const states = rows.map((expression) => {
      const row = writer.constant('row', expression);
      const matches =
        value.kind === 'blank' ? '' : ` && ${this.#cell(atom, row, VALUE)} === ${this.#bindings.cell(value)}`;
      return `(${row} >= 0${matches} ? ${writer.field(this.#relation(atom), 'states')}[${row}] : 0)`;
    });
    writer.line('work++;');
    writer.line(`if (${this.#rejects(atom, `(${states.join(' | ')})`)}) continue;`);
  }

  #found(atom: Atom, row: string): void {
    if (!this.#isAtRest(atom)) this.#visibilityTests.push(this.#rejectsRow(atom, row));
    this.#rows.set(atom, row);
  }

  /** Whether every listed row of an atom is visible. Only delta queries and overlays read during a transaction. */
  #isAtRest(atom: Atom): boolean {
    if (isInternal(atom.relation) || this.#relation(atom).touched) return false;
    return !this.#source || this.#environment.context.mode !== 'live';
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

  #call(call: Call): void {
    this.loops.noteCostlyStep();
    if (call.name !== EACH) return this.#calls.write(call);
    const list = this.#calls.items(call);
    this.#bindings.unify(call.result!, { cell: `${list}[${this.#loop('0', `${list}.length`, 1)}]` });
  }

  #columnOf(atom: Atom): Column | undefined {
    const relation = this.#relation(atom);
    if (!(relation instanceof Facts) || !relation.column) return undefined;
    this.columns.add(relation);
    return relation.column;
  }

  #cell(atom: Atom, row: string, offset: number): string {
    return cellAt(this.writer, this.#relation(atom), row, offset);
  }

  #relation(atom: Atom): Relation {
    return this.#environment.relationOf(atom);
  }
}
