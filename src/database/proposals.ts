// A change of schema is checked before it is logged. `State.apply` then trusts it, so a later version that checks
// differently replays it alike. Each of these gives the command to log, or undefined if it would change nothing.
import type { Declaration, ViewRequest } from '../protocol/index.js';
import { definitionsIn } from './transactions/schema-change.js';
import type { SchemaRequest } from './transactions/commands.js';
import { checkDeclaration, isNovel } from './transactions/declarations.js';
import type { State } from './state.js';

export type Proposal = SchemaRequest | undefined;

export function proposeAttributes({ arrangements }: State, all: readonly Declaration[]): Proposal {
  const declarations = all.filter((declaration) => isNovel(declaration, arrangements));
  for (const declaration of declarations) checkDeclaration(declaration, arrangements);
  return declarations.length > 0 ? { kind: 'defineAttributes', declarations } : undefined;
}

export function proposeRules({ rules, views }: State, text: string, replace: boolean): Proposal {
  const definitions = definitionsIn(text);
  rules.checkRegister(definitions, replace);
  if (rules.novel(definitions).length === 0) return undefined;
  if (replace) views.checkRules(rules.with(definitions));
  return { kind: 'registerRules', text };
}

export function proposeDropRules({ rules, views }: State, names: readonly string[]): Proposal {
  rules.checkDrop(names);
  views.checkRules(rules.without(names));
  return names.length > 0 ? { kind: 'dropRules', names } : undefined;
}

/** A view that cannot be evaluated is refused. */
export function proposeView({ views }: State, { name, ...definition }: ViewRequest): Proposal {
  if (!views.isNovel(name, definition)) return undefined;
  views.attempt(definition);
  return { kind: 'createView', name, ...definition };
}

export function proposeDropView({ views }: State, name: string): Proposal {
  views.checkDrop(name);
  return { kind: 'dropView', name };
}
