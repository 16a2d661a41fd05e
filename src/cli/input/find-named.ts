import { FactflowError, quote, suggestion } from '../../protocol/index.js';

/** Finds the item that a user named, or throws `NOT_FOUND` and suggests a similar name. */
export function findNamed<T extends { name: string }>(items: readonly T[], name: string, noun: string): T {
  const found = items.find((item) => item.name === name);
  if (found) return found;
  const names = items.map((item) => item.name);
  throw new FactflowError('NOT_FOUND', `there is no ${noun} named ${quote(name)}${suggestion(name, names)}`);
}
