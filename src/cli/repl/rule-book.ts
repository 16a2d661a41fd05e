import type { Commit, Database } from '../../protocol/index.js';
import { type TokenTree, itemsOf, print, parseTokenTrees } from '../../language/text/token-tree.js';

/**
 * The rules entered in this REPL. A database takes all rules of one name at once, but a user enters the base case first
 * and the recursive case later. So a new rule is registered together with the rules of its name that were entered here.
 * `add` never replaces rules that were registered elsewhere.
 */
export class RuleBook {
  readonly #database: Database;
  readonly #rules = new Map<string, Set<string>>();

  constructor(database: Database) {
    this.#database = database;
  }

  async add(text: string): Promise<Commit> {
    const names = [...new Set(rulesIn(text).map(nameOf))];
    if (!names.every((name) => this.#rules.has(name))) return this.#register(text, false);
    const entered = rulesIn(text).map(print);
    const earlier = names
      .flatMap((name) => [...this.#rules.get(name)!])
      .filter((rule) => !entered.includes(rule));
    // The new text comes first, so that an error in it has the line number that the user expects.
    return this.#register([text, ...earlier].join('\n'), true);
  }

  replace(text: string): Promise<Commit> {
    return this.#register(text, true);
  }

  async drop(names: readonly string[]): Promise<Commit> {
    const commit = await this.#database.dropRules(names);
    for (const name of names) this.#rules.delete(name);
    return commit;
  }

  async #register(text: string, replace: boolean): Promise<Commit> {
    const commit = await this.#database.registerRules(text, { replace });
    const rules = rulesIn(text);
    for (const rule of rules) this.#rules.set(nameOf(rule), new Set());
    for (const rule of rules) this.#rules.get(nameOf(rule))!.add(print(rule));
    return commit;
  }
}

/** Whether a form is a rule or a list of rules. Unlike an operation, a rule starts with a head in parentheses. */
export function isRules(form: TokenTree | undefined): boolean {
  return isRule(form) || isRule(itemsOf(form)[0]);
}

function isRule(form: TokenTree | undefined): boolean {
  const [head] = itemsOf(form);
  return typeof head === 'object' && head.opener === '(';
}

function rulesIn(text: string): TokenTree[] {
  return parseTokenTrees(text).forms.flatMap((form) => (isRule(form) ? [form] : itemsOf(form)));
}

function nameOf(rule: TokenTree): string {
  return print(itemsOf(itemsOf(rule)[0])[0] ?? '');
}
