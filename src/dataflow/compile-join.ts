// Turns the steps of a join into nested loops over typed arrays. A step that binds variables opens a loop,
// and any other step is a test that continues the innermost one.
import {
  type Delta,
  ENTRY_WIDTH,
  type HashIndex,
  type Lease,
  NEW,
  OLD,
  type Relation,
} from '../arrangements/index.js';
import {
  type Atom,
  type Call,
  EACH,
  isAttribute,
  isDerived,
  type Rule,
  type Term,
} from '../language/index.js';
import { hasBlank, isInternal, type Proposer, type Step } from '../planner/index.js';
import { NO_CELL } from '../protocol/index.js';
import { writeItems, writeTest, writeValue } from './calls.js';
import type { Context } from './operator.js';
import { SourceWriter } from './source-writer.js';

/** The first field of a recursive relation's row: when it last entered. */
export const STAMP = 0;

export interface Sink {
  /**
   * What follows the head's cells in a derivation: the latest stamp among its internal rows, or those rows in the
   * order of the body. A derivation takes at least one integer.
   */
  readonly wants: 'stamp' | 'rows';
  /** Takes derivations that were gained (1) or lost (-1). A join is under way, so nothing that it reads may change. */
  absorb(derivations: Int32Array, length: number, sign: number): void;
}

/**
 * Hands the sink every derivation that starts from the first `count` of `rows`. A first evaluation takes a count of 1.
 *
 * Inputs and internal relations never change in the same pass. Atoms of the source's kind are read with the mask
 * `before` or `after`, by their place in the body, and those of the other kind with `other`.
 */
export type Join = (
  rows: Int32Array,
  count: number,
  before: number,
  after: number,
  other: number,
  sign: number,
) => void;

export interface JoinContext {
  readonly context: Context;
  /** Holds the indexes and constants that the join uses. */
  readonly lease: Lease;
  readonly relationOf: (atom: Atom) => Relation;
  readonly sink: Sink;
}

/** Loops count their work in a local, and report it to the meter each time it passes this. */
const FUEL = 1 << 16;
/** Derivations on their way to a sink. Joins never nest, so they share it. */
const OUTPUT = new Int32Array(1 << 13);

/** Expressions for `size` items of `list`, from the offset `start`. */
interface Run {
  readonly list: string;
  readonly start: string;
  readonly size: string;
}

/** Takes the join's indexes now, and compiles it when it first runs. */
export function compileJoin(rule: Rule, steps: readonly Step[], environment: JoinContext): Join {
  const writer = new JoinWriter(rule, steps, environment).writer;
  let compiled: Join | undefined;
  return (rows, count, before, after, other, sign) => {
    compiled ??= writer.compile('rows, count, before, after, other, sign') as Join;
    compiled(rows, count, before, after, other, sign);
  };
}

/** Where the changes to an atom come from. */
export function deltaOf(atom: Atom, relation: Relation, lease: Lease): Delta {
  return hasBlank(atom) ? lease.presence(relation, keyColumn(atom)) : relation;
}

/** The one column of an atom with blanks that is not blank, if there is one. */
function keyColumn({ terms }: Atom): number | undefined {
  const column = terms.findIndex(({ kind }) => kind !== 'blank');
  return column < 0 ? undefined : column;
}

class JoinWriter {
  readonly writer = new SourceWriter();
  readonly #rule: Rule;
  readonly #environment: JoinContext;
  readonly #source: Atom | undefined;
  readonly #meter: string;
  readonly #variables = new Map<string, string>();
  /** For each partly bound atom, its entries under the columns bound so far. */
  readonly #groups = new Map<Atom, Run>();
  /** For an atom that may have proposed the last variable: a test that it did, and the row that it gave. */
  readonly #proposals = new Map<Atom, { won: string; row: string }>();
  /** Tests of visibility, which wait until the probes beside them have passed: most candidates fail those. */
  readonly #unseen: string[] = [];
  /** The row that each positive atom has matched. */
  readonly #rows = new Map<Atom, string>();

  constructor(rule: Rule, steps: readonly Step[], environment: JoinContext) {
    const { writer } = this;
    this.#rule = rule;
    this.#environment = environment;
    this.#source = steps[0]?.kind === 'source' ? steps[0].atom : undefined;
    this.#meter = writer.bind('meter', environment.context.arrangements.meter);
    const internals = rule.body
      .filter(isDerived)
      .filter(({ relation, negated }) => isInternal(relation) && !negated);
    const width = Math.max(1, rule.head.length + (environment.sink.wants === 'rows' ? internals.length : 1));
    const buffer = width <= OUTPUT.length ? OUTPUT : new Int32Array(width);
    const output = writer.bind('output', buffer);
    const flush = `${writer.bind('sink', environment.sink)}.absorb(${output}, filled, sign);`;
    writer.line('let work = 0, filled = 0;');
    if (this.#source) this.#skipIfEmpty();
    const [first] = this.#loop({ list: 'rows', start: '0', size: 'count' }, 1);
    for (const step of steps) {
      if (step.kind !== 'check') this.#requireVisible();
      this.#step(step, first);
    }
    this.#requireVisible();
    [...rule.head.map((term) => this.#term(term)), ...this.#tail(internals)].forEach((cell, i) => {
      writer.line(`${output}[filled + ${i}] = ${cell};`);
    });
    writer.line(`if ((filled += ${width}) > ${buffer.length - width}) { ${flush} filled = 0; }`);
    writer.closeAll();
    writer.line(`${this.#meter}.spend(work);`);
    writer.line(`if (filled > 0) ${flush}`);
  }

  /** Spares a load into empty relations all delta queries but one, which makes it a single pass. */
  #skipIfEmpty(): void {
    const tests = this.#rule.body.flatMap((atom) => {
      if (atom.kind !== 'atom' || atom.negated || atom === this.#source || isInternal(atom.relation))
        return [];
      // A key can be present throughout although none of its rows is, but not if there were no rows before.
      const mask = hasBlank(atom) ? `${this.#mask(atom)} === ${NEW} ? ${NEW} : ${OLD}` : this.#mask(atom);
      return `${this.#relation(atom)}.isEmptyIn(${mask})`;
    });
    for (const test of new Set(tests)) this.writer.line(`if (${test}) return;`);
  }

  #step(step: Step, sourceRow: string): void {
    switch (step.kind) {
      case 'source':
        this.#bindColumns(step.atom, sourceRow, []);
        this.#rows.set(step.atom, sourceRow);
        return;
      case 'list': {
        const [row, carried] = this.#loop(this.#entriesOf(step.atom, step.key), ENTRY_WIDTH);
        this.#found(step.atom, row);
        return this.#bindColumns(step.atom, row, step.key, carried);
      }
      case 'extend':
        return this.#extend(step.variable, step.proposers);
      case 'lookup': {
        const index = this.#environment.lease.index(this.#environment.relationOf(step.atom), step.key);
        this.#groups.set(step.atom, this.#lookup(index, step.atom, step.key));
        return;
      }
      case 'check':
        return this.#check(step.atom);
      case 'call':
        return this.#call(step.call);
    }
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
    const [row, value] = this.#loop(fewest, ENTRY_WIDTH);
    this.#variables.set(variable, value);
    proposers.forEach(({ kind, atom }, i) => {
      if (kind === 'rows') this.#proposals.set(atom, { won: `${winner} === ${i}`, row });
    });
  }

  #candidates(proposer: Proposer): Run {
    const { writer } = this;
    const { lease, relationOf, context } = this.#environment;
    const { atom, column } = proposer;
    const relation = relationOf(atom);
    if (proposer.kind === 'rows') return this.#entriesOf(atom, proposer.key);
    if (proposer.kind === 'range') {
      const [least, most] = [proposer.least, proposer.most].map((term) =>
        term ? this.#term(term) : NO_CELL,
      );
      const index = writer.bind('ordered', lease.ordered(relation, column));
      if (isAttribute(atom.relation)) context.arrangements.linger(relation, column);
      const list = writer.constant('range', `${index}.between(${least}, ${most})`);
      return { list, start: '0', size: `${list}.length / ${ENTRY_WIDTH}` };
    }
    if (proposer.key.length > 0) {
      return this.#lookup(lease.projection(relation, [...proposer.key, column]), atom, proposer.key);
    }
    const index = writer.bind('index', lease.index(relation, [column]));
    return { list: `${index}.keys()`, start: '0', size: `${index}.groups` };
  }

  /** The entries of an atom's rows. They carry the first column outside the key. */
  #entriesOf(atom: Atom, key: readonly number[]): Run {
    if (key.length > 0) return this.#groups.get(atom)!;
    const relation = this.#relation(atom);
    return { list: `${relation}.entries()`, start: '0', size: `${relation}.listed` };
  }

  #lookup(hashIndex: HashIndex, { terms }: Atom, key: readonly number[]): Run {
    const { writer } = this;
    const index = writer.bind('index', hashIndex);
    const cells = key.map((column) => this.#term(terms[column]));
    const group = writer.constant('group', `${index}.${this.#find(cells, 1)}`);
    writer.line('work++;');
    writer.line(`if (${group} < 0) continue;`);
    return {
      list: `${index}.arena.data`,
      start: `${index}.start(${group})`,
      size: `${index}.length(${group})`,
    };
  }

  /** Opens a loop over items of `width` integers, and returns the names of those. */
  #loop({ list, start, size }: Run, width: number): string[] {
    const { writer } = this;
    const [items, length] = [writer.constant('items', list), writer.constant('length', size)];
    const [at, end] = [writer.fresh('at'), writer.fresh('end')];
    writer.line(`if ((work += ${length}) > ${FUEL}) { ${this.#meter}.spend(work); work = 0; }`);
    writer.open(
      `for (let ${at} = ${start}, ${end} = ${at} + ${length} * ${width}; ${at} < ${end}; ${at} += ${width})`,
    );
    return ['row', 'value']
      .slice(0, width)
      .map((prefix, i) => writer.constant(prefix, `${items}[${at} + ${i}]`));
  }

  /** Binds or tests each column of a row, but for those that its group's key settled. */
  #bindColumns(atom: Atom, row: string, key: readonly number[], carried?: string): void {
    const columns = [...atom.terms.keys()].filter((column) => !key.includes(column));
    columns.forEach((column, i) => {
      const term = atom.terms[column];
      if (term.kind !== 'blank') this.#unify(term, (i === 0 && carried) || this.#cell(atom, row, column));
    });
  }

  #check(atom: Atom): void {
    const { writer } = this;
    const { lease, relationOf } = this.#environment;
    writer.line('work++;');
    if (hasBlank(atom)) {
      const column = keyColumn(atom);
      const presence = writer.bind('presence', lease.presence(relationOf(atom), column));
      const key = column === undefined ? 0 : this.#term(atom.terms[column]);
      return writer.line(`if (${this.#rejects(atom, `${presence}.state(${key})`)}) continue;`);
    }
    const relation = this.#relation(atom);
    const find = `${relation}.${this.#find(
      atom.terms.map((term) => this.#term(term)),
      2,
    )}`;
    const proposal = this.#proposals.get(atom);
    const row = writer.constant('row', proposal ? `${proposal.won} ? ${proposal.row} : ${find}` : find);
    if (atom.negated) {
      return writer.line(
        `if (${row} >= 0 && ${this.#rejects(atom, `${relation}.states[${row}]`)}) continue;`,
      );
    }
    writer.line(`if (${row} < 0) continue;`);
    this.#found(atom, row);
  }

  /** A call of `find`, or of its variant for so few cells if there is one. */
  #find(cells: readonly string[], variants: number): string {
    const direct = cells.length > 0 && cells.length <= variants;
    return direct ? `find${cells.length}(${cells.join(', ')})` : `find(${this.writer.tuple(cells)})`;
  }

  #found(atom: Atom, row: string): void {
    this.#unseen.push(this.#rejects(atom, `${this.#relation(atom)}.states[${row}]`));
    this.#rows.set(atom, row);
  }

  #requireVisible(): void {
    for (const test of this.#unseen.splice(0)) this.writer.line(`if (${test}) continue;`);
  }

  #rejects(atom: Atom, state: string): string {
    const mask = this.#mask(atom);
    return `(${state} & ${mask}) !== ${atom.negated ? 0 : mask}`;
  }

  #tail(internals: readonly Atom[]): string[] {
    const rows = internals.map((atom) => this.#rows.get(atom)!);
    if (this.#environment.sink.wants === 'rows') return rows;
    const stamps = internals.map((atom, i) => this.#cell(atom, rows[i], atom.terms.length + STAMP));
    return [stamps.length > 0 ? `Math.max(${stamps.join(', ')})` : '0'];
  }

  #mask(atom: Atom): string {
    const source = this.#source;
    if (!source || isInternal(source.relation) !== isInternal(atom.relation)) return 'other';
    return this.#rule.body.indexOf(atom) < this.#rule.body.indexOf(source) ? 'before' : 'after';
  }

  #call({ name, terms, result, negated }: Call): void {
    const { writer } = this;
    const site = {
      name,
      cells: terms.map((term) => this.#term(term)),
      writer,
      context: this.#environment.context,
    };
    if (!result) return writer.line(`if (${negated ? '' : '!'}(${writeTest(site)})) continue;`);
    if (name !== EACH) return this.#unify(result, writeValue(site));
    const list = writeItems(site);
    this.#unify(result, this.#loop({ list, start: '0', size: `${list}.length` }, 1)[0]);
  }

  /** Binds a variable that is new, and tests any other term. */
  #unify(term: Term, cell: string): void {
    if (term.kind !== 'variable' || this.#variables.has(term.name)) {
      this.writer.line(`if (${cell} !== ${this.#term(term)}) continue;`);
    } else {
      this.#variables.set(term.name, this.writer.constant('value', cell));
    }
  }

  #term(term: Term): string {
    if (term.kind === 'constant')
      return this.writer.bind('constant', this.#environment.lease.pin(term.value));
    const name = term.kind === 'variable' && this.#variables.get(term.name);
    if (!name) throw new Error('a join reads a variable that it has not bound');
    return name;
  }

  #cell(atom: Atom, row: string, offset: number): string {
    return `${this.#relation(atom)}.cells[${row} * ${this.#environment.relationOf(atom).stride} + ${offset}]`;
  }

  #relation(atom: Atom): string {
    return this.writer.bind('relation', this.#environment.relationOf(atom));
  }
}
