// Schema changes as plain data. A name without a `declaration`, `text` or `definition` is undefined on that side.
import { define, type Definition, parseRules, type RuleSet } from '../../language/index.js';
import type { Declaration } from '../../protocol/index.js';

/** Some rules, given by name and by the source text that registered them. The text may also define other rules. */
export interface RuleSource {
  readonly names: readonly string[];
  readonly text?: string;
}

export interface ViewDefinition {
  readonly text: string;
  readonly checkpoint: boolean;
}

export interface SchemaPart {
  readonly attributes?: readonly { readonly name: string; readonly declaration?: Declaration }[];
  readonly rules?: readonly RuleSource[];
  readonly views?: readonly { readonly name: string; readonly definition?: ViewDefinition }[];
}

/** The parts of the schema that one commit changed. */
export interface SchemaChange {
  readonly before: SchemaPart;
  readonly after: SchemaPart;
}

/** Caches the last parse, since each text is parsed to be checked and again to be applied. */
let parsed: { readonly text: string; readonly definitions: readonly Definition[] } | undefined;

export function definitionsIn(text: string): readonly Definition[] {
  if (parsed?.text !== text) parsed = { text, definitions: define(parseRules(text)) };
  return parsed.definitions;
}

export function sourcesOf(rules: RuleSet, names: readonly string[] = rules.names): RuleSource[] {
  const byText = new Map<string | undefined, string[]>();
  for (const name of names) {
    const text = rules.definition(name)?.source;
    if (!byText.get(text)?.push(name)) byText.set(text, [name]);
  }
  return Array.from(byText, ([text, group]) => ({ text, names: group }));
}

export function withSources(rules: RuleSet, sources: readonly RuleSource[]): RuleSet {
  const defined = sources.flatMap(({ text, names }) => {
    const wanted = new Set(names);
    return text === undefined ? [] : definitionsIn(text).filter(({ name }) => wanted.has(name));
  });
  return rules.without(sources.flatMap(({ names }) => names)).with(defined);
}

/** The rules from before some changes. A rule that did not exist yet stays, so that it can be tried on the past. */
export function rulesBefore(rules: RuleSet, changes: readonly SchemaChange[]): RuleSet {
  return changes.reduceRight((later, { before }) => {
    const replaced = before.rules?.filter(({ text }) => text !== undefined) ?? [];
    return replaced.length > 0 ? withSources(later, replaced) : later;
  }, rules);
}

export function ruleNamesIn(schema: SchemaPart | undefined): string[] {
  return schema?.rules?.flatMap(({ names }) => names) ?? [];
}
