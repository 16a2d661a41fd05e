// Turns the steps of a join into nested loops over typed arrays. A step that binds variables opens a loop,
// and any other step is a test that continues the innermost one.
import { type Delta, type HashIndex, type Lease, NEW, type Relation } from '../arrangements/index.js';
import { type Atom, type Call, EACH, isAttribute, type Rule, type Term } from '../language/index.js';
import { hasBlank, isInternal, type Proposer, type Step } from '../planner/index.js';
import { NO_CELL, REFERENCE } from '../protocol/index.js';
import { BoundCall } from './calls.js';
import { type Sink, STAMP } from './heads/index.js';
import type { Context } from './operator.js';
import { SourceWriter } from './source-writer.js';

/**
 * Hands the sink every derivation that starts from the first `count` of `rows`. Atoms before the source are
 * read with the mask `before` and those after it with `after`. A first evaluation takes a count of 1.
 */
export type Join = (rows: Int32Array, count: number, before: number, after: number, sign: number) => void;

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

/** What some built-ins come to when their arguments are inline integers. */
const INTEGER_TESTS: Readonly<Record<string, string>> = { '<': '<', '<=': '<=', '>': '>', '>=': '>=' };
const CELL_TESTS: Readonly<Record<string, string>> = { '=': '===', '!=': '!==' };
const INTEGER_FUNCTIONS: Readonly<Record<string, (a: string, b: string) => string>> = {
  '+/2': (a, b) => `${a} + ${b}`,
  '-/2': (a, b) => `${a} - ${b}`,
  '*/2': (a, b) => `${a} * ${b}`,
  'inc/1': (a) => `${a} + 1`,
  'dec/1': (a) => `${a} - 1`,
};

/** Expressions for a run of row numbers: `list[start]` up to `list[start + size]`. */
interface Run {
  readonly list: string;
  readonly start: string;
  readonly size: string;
}

interface Candidates extends Run {
  readonly table: HashIndex['table'];
}

/** Takes the join's indexes now, and compiles it when it first runs. */
export function compileJoin(rule: Rule, steps: readonly Step[], environment: JoinContext): Join {
  const writer = new JoinWriter(rule, steps, environment).writer;
  let compiled: Join | undefined;
  return (rows, count, before, after, sign) => {
    compiled ??= writer.compile('rows, count, before, after, sign') as Join;
    compiled(rows, count, before, after, sign);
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
  /** For each partly bound atom, its rows under the columns bound so far. */
  readonly #groups = new Map<Atom, Run>();
  /** For an atom that may have proposed the last variable: a test that it did, and the row that it gave. */
  readonly #proposals = new Map<Atom, { won: string; row: string }>();
  readonly #stamps: string[] = [];

  constructor(rule: Rule, steps: readonly Step[], environment: JoinContext) {
    const { writer } = this;
    this.#rule = rule;
    this.#environment = environment;
    this.#source = steps[0]?.kind === 'source' ? steps[0].atom : undefined;
    this.#meter = writer.bind('meter', environment.context.arrangements.meter);
    const width = rule.head.length + 1;
    const buffer = width <= OUTPUT.length ? OUTPUT : new Int32Array(width);
    const output = writer.bind('output', buffer);
    const flush = `${writer.bind('sink', environment.sink)}.absorb(${output}, filled, sign);`;
    writer.line('let work = 0, filled = 0;');
    if (this.#source) this.#skipIfEmpty();
    const first = this.#loop({ list: 'rows', start: '0', size: 'count' });
    for (const step of steps) this.#step(step, first);
    const stamp = this.#stamps.length > 0 ? `Math.max(${this.#stamps.join(', ')})` : '0';
    [...rule.head.map((term) => this.#term(term)), stamp].forEach((cell, i) => {
      writer.line(`${output}[filled + ${i}] = ${cell};`);
    });
    writer.line(`if ((filled += ${width}) > ${buffer.length - width}) { ${flush} filled = 0; }`);
    writer.closeAll();
    writer.line(`${this.#meter}.spend(work);`);
    writer.line(`if (filled > 0) ${flush}`);
  }

  /** Spares a load into empty relations all delta queries but one, which makes it a single pass. */
  #skipIfEmpty(): void {
    for (const atom of this.#rule.body) {
      if (atom.kind !== 'atom' || atom.negated || atom === this.#source || isInternal(atom.relation)) continue;
      this.writer.line(`if (${this.#relation(atom)}.isEmptyIn(${this.#mask(atom)})) return;`);
    }
  }

  #step(step: Step, sourceRow: string): void {
    switch (step.kind) {
      case 'source':
        this.#bindColumns(step.atom, sourceRow, []);
        return this.#noteStamp(step.atom, sourceRow);
      case 'list': {
        const row = this.#loop(this.#rowsOf(step.atom, step.key));
        this.#requireVisible(step.atom, row);
        return this.#bindColumns(step.atom, row, step.key);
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
    const options = proposers.map((proposer) => ({ ...this.#candidates(proposer), ...proposer }));
    const winner = writer.fresh('winner');
    const least = writer.fresh('least');
    writer.line(`let ${winner} = 0, ${least} = ${options[0].size};`);
    options.forEach(({ size }, i) => {
      if (i > 0) writer.line(`if (${size} < ${least}) { ${winner} = ${i}; ${least} = ${size}; }`);
    });
    const choose = (prefix: string, of: (option: (typeof options)[number]) => string | number): string => {
      const choices = options.map((option) => String(of(option)));
      if (prefix === 'offset' && new Set(choices).size === 1) return choices[0];
      return writer.constant(
        prefix,
        choices.reduceRight((rest, choice, i) => `${winner} === ${i} ? ${choice} : ${rest}`),
      );
    };
    const cells = choose('cells', ({ table }) => `${writer.bind('table', table)}.cells`);
    const stride = choose('offset', ({ table }) => table.stride);
    const column = choose('offset', (o) =>
      o.kind === 'values' && o.key.length > 0 ? o.key.length : o.column,
    );
    const row = this.#loop({
      list: choose('list', (o) => o.list),
      start: choose('offset', (o) => o.start),
      size: least,
    });
    this.#variables.set(variable, writer.constant('value', `${cells}[${row} * ${stride} + ${column}]`));
    options.forEach(({ kind, atom }, i) => {
      if (kind === 'rows') this.#proposals.set(atom, { won: `${winner} === ${i}`, row });
    });
  }

  #candidates(proposer: Proposer): Candidates {
    const { writer } = this;
    const { lease, relationOf, context } = this.#environment;
    const { atom, column } = proposer;
    const table = relationOf(atom);
    if (proposer.kind === 'rows') return { table, ...this.#rowsOf(atom, proposer.key) };
    if (proposer.kind === 'range') {
      const [least, most] = [proposer.least, proposer.most].map((term) =>
        term ? this.#term(term) : NO_CELL,
      );
      const index = writer.bind('ordered', lease.ordered(table, column));
      if (isAttribute(atom.relation)) context.arrangements.linger(table, column);
      const list = writer.constant('range', `${index}.between(${least}, ${most})`);
      return { table, list, start: '0', size: `${list}.length` };
    }
    if (proposer.key.length === 0) {
      const index = writer.bind('index', lease.index(table, [column]));
      return { table, list: `${index}.scan()`, start: '0', size: `${index}.groups` };
    }
    const projection = lease.projection(table, [...proposer.key, column]);
    return { table: projection.table, ...this.#lookup(projection, atom, proposer.key) };
  }

  #rowsOf(atom: Atom, key: readonly number[]): Run {
    if (key.length > 0) return this.#groups.get(atom)!;
    const relation = this.#relation(atom);
    return { list: `${relation}.scan()`, start: '0', size: `${relation}.listed` };
  }

  #lookup(hashIndex: HashIndex, { terms }: Atom, key: readonly number[]): Run {
    const { writer } = this;
    const index = writer.bind('index', hashIndex);
    const cells = key.map((column) => this.#term(terms[column]));
    const group = writer.constant(
      'group',
      cells.length === 1 ? `${index}.find1(${cells[0]})` : `${index}.find(${this.#tuple(cells)})`,
    );
    writer.line('work++;');
    writer.line(`if (${group} < 0) continue;`);
    return {
      list: `${index}.arena.data`,
      start: `${index}.start(${group})`,
      size: `${index}.length(${group})`,
    };
  }

  /** Opens a loop and returns the name of its row. */
  #loop({ list, start, size }: Run): string {
    const { writer } = this;
    const [rows, length] = [writer.constant('rows', list), writer.constant('length', size)];
    const [at, end] = [writer.fresh('at'), writer.fresh('end')];
    writer.line(`if ((work += ${length}) > ${FUEL}) { ${this.#meter}.spend(work); work = 0; }`);
    writer.open(`for (let ${at} = ${start}, ${end} = ${at} + ${length}; ${at} < ${end}; ${at}++)`);
    return writer.constant('row', `${rows}[${at}]`);
  }

  /** Binds or tests each column of a row, but for those that its group's key settled. */
  #bindColumns(atom: Atom, row: string, key: readonly number[]): void {
    atom.terms.forEach((term, column) => {
      if (term.kind !== 'blank' && !key.includes(column)) this.#unify(term, this.#cell(atom, row, column));
    });
  }

  #check(atom: Atom): void {
    const { writer } = this;
    const { lease, relationOf } = this.#environment;
    const mask = this.#mask(atom);
    const rejects = (state: string): string => `(${state} & ${mask}) !== ${atom.negated ? 0 : mask}`;
    writer.line('work++;');
    if (hasBlank(atom)) {
      const column = keyColumn(atom);
      const presence = writer.bind('presence', lease.presence(relationOf(atom), column));
      const key = column === undefined ? 0 : this.#term(atom.terms[column]);
      return writer.line(`if (${rejects(`${presence}.state(${key})`)}) continue;`);
    }
    const relation = this.#relation(atom);
    const cells = atom.terms.map((term) => this.#term(term));
    const direct = cells.length === 1 || cells.length === 2;
    const find = direct
      ? `${relation}.find${cells.length}(${cells.join(', ')})`
      : `${relation}.find(${this.#tuple(cells)})`;
    const proposal = this.#proposals.get(atom);
    const row = writer.constant('row', proposal ? `${proposal.won} ? ${proposal.row} : ${find}` : find);
    if (atom.negated)
      return writer.line(`if (${row} >= 0 && ${rejects(`${relation}.states[${row}]`)}) continue;`);
    writer.line(`if (${row} < 0) continue;`);
    this.#requireVisible(atom, row);
  }

  #requireVisible(atom: Atom, row: string): void {
    const mask = this.#mask(atom);
    this.writer.line(`if ((${this.#relation(atom)}.states[${row}] & ${mask}) !== ${mask}) continue;`);
    this.#noteStamp(atom, row);
  }

  #noteStamp(atom: Atom, row: string): void {
    if (isInternal(atom.relation) && !atom.negated)
      this.#stamps.push(this.#cell(atom, row, atom.terms.length + STAMP));
  }

  /** Inputs and recursive relations never change in the same pass, so the other kind is simply read as it is now. */
  #mask(atom: Atom): string {
    const source = this.#source;
    if (!source || isInternal(source.relation) !== isInternal(atom.relation)) return String(NEW);
    return this.#rule.body.indexOf(atom) < this.#rule.body.indexOf(source) ? 'before' : 'after';
  }

  #call({ name, terms, result, negated }: Call): void {
    const { writer } = this;
    const bound = new BoundCall(name, terms.length, this.#environment.context);
    const cells = terms.map((term) => this.#term(term));
    const invoke = (method: string): string =>
      `(${this.#tuple(cells, bound.args)}, ${writer.bind('call', bound)}.${method}())`;
    const inline = cells.map((cell) => `${cell} < ${REFERENCE}`).join(' && ');
    const [a, b] = cells;
    if (!result) {
      let test = invoke('test');
      if (cells.length === 2 && name in CELL_TESTS) test = `${a} ${CELL_TESTS[name]} ${b}`;
      if (cells.length === 2 && name in INTEGER_TESTS)
        test = `${inline} ? ${a} ${INTEGER_TESTS[name]} ${b} : ${test}`;
      return writer.line(`if (${negated ? '' : '!'}(${test})) continue;`);
    }
    if (name === EACH) {
      const items = writer.constant('items', invoke('items'));
      return this.#unify(result, this.#loop({ list: items, start: '0', size: `${items}.length` }));
    }
    let value = invoke('value');
    const shortcut = INTEGER_FUNCTIONS[`${name}/${cells.length}`];
    if (shortcut) {
      const exact = writer.constant('exact', `${inline} ? ${shortcut(a, b)} : ${REFERENCE}`);
      value = `${exact} < ${REFERENCE} && ${exact} >= ${-REFERENCE} ? ${exact} | 0 : ${value}`;
    }
    const cell = writer.constant('result', value);
    writer.line(`if (${cell} === ${NO_CELL}) continue;`);
    this.#unify(result, cell);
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

  /** An expression that fills an array with these cells, and gives the array. */
  #tuple(cells: readonly string[], array: Int32Array = new Int32Array(cells.length)): string {
    const name = this.writer.bind('tuple', array);
    return `(${[...cells.map((cell, i) => `${name}[${i}] = ${cell}`), name].join(', ')})`;
  }

  #cell(atom: Atom, row: string, offset: number): string {
    return `${this.#relation(atom)}.cells[${row} * ${this.#environment.relationOf(atom).stride} + ${offset}]`;
  }

  #relation(atom: Atom): string {
    return this.writer.bind('relation', this.#environment.relationOf(atom));
  }
}
