// A proof is a graph in which steps are shared, and a chain in it may be 100,000 steps long. So nothing here recurses,
// a step's premises are printed once, and a deep branch goes on at the left margin: output is linear in the proof.
import { plural, printable, type Proof } from '../../protocol/index.js';
import { onOneLine } from '../../language/text/token-tree.js';
import type { Rows } from './formats.js';
import { asEdn, bareText } from './values.js';

const DEEPEST = 16;

/** A line that is still to be printed. */
interface Branch {
  /** A step, or how many bindings of an aggregate are left out. */
  readonly step: Proof | number;
  readonly depth: number;
  /** What stands before its own line, and before those of its premises. */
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
      const [seen, tooDeep] = [depth > 0 && labels.has(step), depth === DEEPEST && !isLeaf];
      if (!labels.has(step) && !isLeaf && (tooDeep || uses.get(step)! > 1)) labels.set(step, labels.size + 1);
      const label = labels.get(step);
      if (seen || tooDeep) {
        if (!seen) roots.push(step);
        yield `${lead}${claim(step)}  see #${label}`;
      } else {
        yield `${lead}${label ? `#${label} ` : ''}${claim(step)}${ground(step)}`;
        for (const premise of branchesOf(step, branch).reverse()) pending.push(premise);
      }
    }
  }
}

/** Each step once, with its premises as the ids of other steps. The first, with id 0, is the row's. */
export function stepsOf(proof: Proof): Rows {
  const ids = new Map([...countUses(proof).keys()].map((step, id) => [step, id]));
  return {
    columns: ['id', 'kind', 'name', 'values', 'clause', 'bindings', 'premises', 'omitted'],
    rows: Array.from(ids, ([{ kind, name, values, clause, bindings, premises, omitted }, id]) => {
      return [id, kind, name, values, clause, bindings, premises.map((step) => ids.get(step)!), omitted];
    }),
  };
}

/** A map's iterator also visits what is added meanwhile, so the map is its own queue. */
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

/** What the step shows to hold. */
function claim({ kind, name, values, clause, bindings }: Proof): string {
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

/** Why it holds, where the premises do not say. */
function ground({ kind, premises, omitted }: Proof): string {
  if (kind === 'aggregate') return `  over ${plural(premises.length + omitted, 'binding')}`;
  return kind === 'fact' ? '  fact' : kind === 'absence' ? '  nothing matches' : '';
}
