// Prints a query plan for Graphviz or Mermaid. Node ids are numbers, so a user's text appears only in escaped labels.
import { type OperatorDescription, plural, printable } from '../../protocol/index.js';

interface Graph {
  readonly nodes: { readonly label: readonly string[]; readonly isAttribute: boolean }[];
  readonly edges: (readonly [from: number, to: number])[];
}

export function* dotLines(operators: readonly OperatorDescription[]): Iterable<string> {
  const { nodes, edges } = toGraph(operators);
  const escape = (line: string): string => line.replace(/["\\]/g, '\\$&').replaceAll('&', '&amp;');
  yield 'digraph plan {';
  yield '  node [shape=box, fontname="monospace"];';
  for (const [id, { label, isAttribute }] of nodes.entries()) {
    const text = label.map((line) => escape(line) + (isAttribute ? '' : '\\l')).join('');
    yield `  n${id} [label="${text}"${isAttribute ? ', shape=ellipse' : ''}];`;
  }
  for (const [from, to] of edges) yield `  n${from} -> n${to};`;
  yield '}';
}

export function* mermaidLines(operators: readonly OperatorDescription[]): Iterable<string> {
  const { nodes, edges } = toGraph(operators);
  const escape = (line: string): string =>
    line.replace(/["#$%&*:;<>\\_`]/g, (char) => `#${char.charCodeAt(0)};`);
  yield 'flowchart TD';
  for (const [id, { label, isAttribute }] of nodes.entries()) {
    const box = `["${label.map(escape).join('<br/>')}"]`;
    yield `  n${id}${isAttribute ? `(${box})` : box}`;
  }
  for (const [from, to] of edges) yield `  n${from} --> n${to}`;
}

function toGraph(operators: readonly OperatorDescription[]): Graph {
  const { nodes, edges }: Graph = { nodes: [], edges: [] };
  const ids = new Map<string, number>();
  const add = (name: string, label: string[], isAttribute: boolean): number => {
    ids.set(name, nodes.length);
    return nodes.push({ label: label.map(printable), isAttribute }) - 1;
  };
  for (const operator of operators) {
    const to = add(operator.name, labelOf(operator), false);
    for (const input of new Set(operator.inputs))
      edges.push([ids.get(input) ?? add(input, [input], true), to]);
  }
  return { nodes, edges };
}

function labelOf({ name, kind, details, users, rows, work }: OperatorDescription): string[] {
  const live = `${plural(rows, 'row')}, work ${work.toLocaleString('en-US')}, ${plural(users, 'user')}`;
  return [`${name} (${kind})`, ...(users > 0 ? [live] : []), ...details];
}
