/**
 * The strongly connected components of the graph reachable from `roots`, each after all those that it points to. This
 * is Tarjan's algorithm with an explicit stack, since a long chain of rules could overflow the call stack.
 */
export function stronglyConnected<T>(roots: Iterable<T>, successors: (node: T) => Iterable<T>): T[][] {
  const components: T[][] = [];
  /** For a node whose component is still open, its place in `open`. */
  const places = new Map<T, number>();
  const open: T[] = [];
  const path: { place: number; lowest: number; next: Iterator<T> }[] = [];
  const visit = (node: T): void => {
    places.set(node, open.length);
    path.push({ place: open.length, lowest: open.length, next: successors(node)[Symbol.iterator]() });
    open.push(node);
  };
  for (const root of roots) {
    if (!places.has(root)) visit(root);
    while (path.length > 0) {
      const top = path[path.length - 1];
      const step = top.next.next();
      if (!step.done) {
        if (places.has(step.value)) top.lowest = Math.min(top.lowest, places.get(step.value)!);
        else visit(step.value);
        continue;
      }
      path.pop();
      if (top.lowest < top.place) {
        path[path.length - 1].lowest = Math.min(path[path.length - 1].lowest, top.lowest);
        continue;
      }
      components.push(open.splice(top.place));
      for (const node of components[components.length - 1]) places.set(node, Infinity);
    }
  }
  return components;
}
