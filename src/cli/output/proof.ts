// A proof is a graph with shared steps, and a chain of steps may be 100,000 long. So no function here recurses. To keep
// the output linear in the proof's size, a step's premises are printed once, and a deep branch restarts unindented.
import { plural, printable, type Proof } from '../../protocol/index.js';
import { onOneLine } from '../../language/text/token-tree.js';
import type { Rows } from './formats.js';
import { asEdn, bareText } from './values.js';

const MAX_DEPTH = 16;

/** A line that is still to be printed. */
interface Branch {
  /** A proof step, or the number of an aggregate's bindings that the proof omits. */
  readonly step: Proof | number;
  readonly depth: number;
  /** `lead` is the prefix of this step's line, and `indent` is the prefix of its premises' lines. */
  readonly lead: string;
  readonly indent: string;
}

export function* treeLines(proof: Proof): Iterable<string> {
  const uses = countUses(proof);
  const labels = new Map<Proof, number>();
  const roots = [proof];
  for (const root of roots) {
    if (root !== proof) yield '';
    const pending: Branch[] = [{ step: root, depth: 0, lead: '', indent: '' }];
    for (let branch; (branch = pending.pop());) {
      const { step, depth, lead } = branch;
      if (typeof step === 'number') {
        yield `${lead}and ${plural(step, 'more binding')}`;
        continue;
      }
      const isLeaf = step.premises.length === 0;
      const [seen, tooDeep] = [depth > 0 && labels.has(step), depth === MAX_DEPTH && !isLeaf];
      if (!labels.has(step) && !isLeaf && (tooDeep || uses.get(step)! > 1)) labels.set(step, labels.size + 1);
      const label = labels.get(step);
      if (seen || tooDeep) {
        if (!seen) roots.push(step);
        yield `${lead}${conclusion(step)}  see #${label}`;
      } else {
        yield `${lead}${label ? `#${label} ` : ''}${conclusion(step)}${justification(step)}`;
        for (const premise of branchesOf(step, branch).reverse()) pending.push(premise);
      }
    }
  }
}

/** Returns one row for each step, with its premises as step ids. Step 0 concludes the row that was asked about. */
export function stepsOf(proof: Proof): Rows {
  const ids = new Map([...countUses(proof).keys()].map((step, id) => [step, id]));
  return {
    columns: ['id', 'kind', 'name', 'values', 'clause', 'bindings', 'premises', 'omitted'],
    rows: Array.from(ids, ([{ kind, name, values, clause, bindings, premises, omitted }, id]) => {
      return [id, kind, name, values, clause, bindings, premises.map((step) => ids.get(step)!), omitted];
    }),
  };
}

/** Counts the uses of each step. The map is also the work queue, since its iterator visits newly added entries. */
function countUses(proof: Proof): Map<Proof, number> {
  const uses = new Map([[proof, 1]]);
  for (const { premises } of uses.keys())
    for (const step of premises) uses.set(step, (uses.get(step) ?? 0) + 1);
  return uses;
}

function branchesOf({ premises, omitted }: Proof, { depth, indent }: Branch): Branch[] {
  return [...premises, ...(omitted > 0 ? [omitted] : [])].map((step, i, all) => {
    const [lead, rail] = i === all.length - 1 ? ['└─ ', '   '] : ['├─ ', '│  '];
    return { step, depth: depth + 1, lead: indent + lead, indent: indent + rail };
  });
}

function conclusion({ kind, name, values, clause, bindings }: Proof): string {
  switch (kind) {
    case 'fact':
      return `[${asEdn(values[0])} ${printable(bareText(values[1]))} ${asEdn(values[2])}]`;
    case 'rule':
    case 'aggregate':
      return name === '' ? asEdn(values) : `(${[printable(name), ...values.map(asEdn)].join(' ')})`;
    case 'binding':
      return assignments(bindings) || 'with no variables';
    case 'absence':
    case 'call':
      return `${printable(onOneLine(clause))} ${assignments(bindings)}`.trimEnd();
  }
}

function assignments(bindings: Proof['bindings']): string {
  const each = Object.entries(bindings).map(
    ([variable, datum]) => `${printable(variable)} = ${asEdn(datum)}`,
  );
  return each.length > 0 ? `with ${each.join(', ')}` : '';
}

/** Returns a suffix that says why a step holds, for facts, aggregates and negations. */
function justification({ kind, premises, omitted }: Proof): string {
  if (kind === 'aggregate') return `  over ${plural(premises.length + omitted, 'binding')}`;
  return kind === 'fact' ? '  fact' : kind === 'absence' ? '  nothing matches' : '';
}
