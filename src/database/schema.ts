// Changes to declarations, rules and views. Each is checked before it is logged, and trusted when it is applied. So a
// later version with different checks still replays the log the same way.
import type { Attribute } from '../arrangements/index.js';
import type { RuleSet } from '../language/index.js';
import { areEquivalent } from '../planner/index.js';
import { type Declaration, FactflowError } from '../protocol/index.js';
import type { Archive, Persistent } from '../values/index.js';
import type { LiveResults } from './live/live-results.js';
import type { Subscribers } from './live/subscribers.js';
import type { Views } from './live/views.js';
import type { QueryContext } from './query/running-query.js';
import type { Lifetimes } from './time/lifetimes.js';
import type { SchemaCommand, SchemaRequest } from './transactions/commands.js';
import { checkDeclaration, changesDeclaration } from './transactions/declarations.js';
import {
  definitionsIn,
  type SchemaChange,
  type SchemaPart,
  sourcesOf,
  type ViewDefinition,
  withSources,
} from './transactions/schema-change.js';

/** Another server has changed the schema since a change was checked, so the change must be checked again. */
export class SchemaConflict extends FactflowError {
  constructor() {
    super('ABORTED', 'the schema was changed at the same time');
  }
}

interface Parts {
  /** Only `Schema` assigns to `context.rules`. */
  readonly context: QueryContext & { rules: RuleSet };
  readonly lifetimes: Lifetimes;
  readonly results: LiveResults;
  readonly views: Views;
  readonly subscribers: Subscribers;
}

/** The effect of a schema command: the attributes that it declared, and the change to record in the history. */
interface Applied {
  readonly attributes: readonly Attribute[];
  readonly change: SchemaChange;
}

export class Schema implements Persistent {
  /** An upper bound on the `tx` of the last commit that changed the schema. */
  changedAt = 0;
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Returns the command to log, or undefined if the request would change nothing. Throws if the request is invalid. */
  check(
    request: SchemaRequest & { readonly replace?: boolean },
    evaluatesView = true,
  ): SchemaRequest | undefined {
    const [{ views }, { rules, arrangements }] = [this.#parts, this.#parts.context];
    switch (request.kind) {
      case 'defineAttributes': {
        const declarations = request.declarations.filter((declaration) =>
          changesDeclaration(declaration, arrangements),
        );
        for (const declaration of declarations) checkDeclaration(declaration, arrangements);
        return declarations.length > 0 ? { ...request, declarations } : undefined;
      }
      case 'registerRules': {
        const { replace = false, ...command } = request;
        const definitions = definitionsIn(request.text);
        const changed = rules.novel(definitions).filter((definition) => {
          const known = rules.definition(definition.name);
          return replace || !known || !areEquivalent(known, definition);
        });
        rules.checkRegister(changed, replace);
        if (changed.length === 0) return undefined;
        if (replace) views.checkRules(rules.with(definitions));
        return command;
      }
      case 'dropRules':
        rules.checkDrop(request.names);
        views.checkRules(rules.without(request.names));
        return request.names.length > 0 ? request : undefined;
      case 'createView':
        return views.prepare(request.name, request, evaluatesView) ? request : undefined;
      case 'dropView':
        views.checkExists(request.name);
        return request;
    }
  }

  /** Applies a logged command, which will become the commit `tx + 1`. */
  apply(command: SchemaCommand, tx: number, time: number): Applied {
    const { rules } = this.#parts.context;
    if ((command.basis ?? tx) < tx) this.#checkAgain(command);
    this.changedAt = tx + 1;
    switch (command.kind) {
      case 'defineAttributes':
        return this.declare(command.declarations, time);
      case 'registerRules': {
        const novel = rules.novel(definitionsIn(command.text));
        const names = novel.map(({ name }) => name);
        return this.redefine(rules.with(novel), names);
      }
      case 'dropRules':
        return this.redefine(rules.without(command.names), command.names);
      case 'createView':
        return this.#defineView(command.name, { text: command.text, checkpoint: command.checkpoint });
      case 'dropView':
        this.#parts.subscribers.removeReadersOfView(command.name);
        return this.#defineView(command.name, undefined);
    }
  }

  declare(declarations: readonly Declaration[], time: number): Applied {
    const [{ lifetimes }, { arrangements }] = [this.#parts, this.#parts.context];
    const attributes = declarations.map(({ name }) => arrangements.retain(name));
    const declared = (): SchemaPart => ({
      attributes: attributes.map(({ name, declaration }) => ({ name, declaration })),
    });
    const before = declared();
    declarations.forEach((declaration, i) => {
      attributes[i].declaration = declaration;
      lifetimes.redeclare(attributes[i], time);
      arrangements.releaseAttribute(declaration.name);
    });
    return { attributes, change: { before, after: declared() } };
  }

  /** Replaces the rules. Plans that call one of `names` are replaced at the next commit. */
  redefine(rules: RuleSet, names: readonly string[]): Applied {
    const { context, results } = this.#parts;
    const [before, after] = [context.rules, rules].map((each) => ({ rules: sourcesOf(each, names) }));
    context.rules = rules;
    results.invalidate(new Set(names));
    return { attributes: [], change: { before, after } };
  }

  /** Puts back the rules and views from before a change, for a restore to an earlier commit. */
  revert({ before }: SchemaChange): void {
    const { context, views } = this.#parts;
    if (before.rules) context.rules = withSources(context.rules, before.rules);
    for (const { name, definition } of before.views ?? []) views.define(name, definition);
  }

  persist(archive: Archive): void {
    const { context, views } = this.#parts;
    if (archive.has('amended')) this.changedAt = archive.value('amended', this.changedAt);
    const sources = archive.value('rules', sourcesOf(context.rules));
    if (archive.loading) context.rules = withSources(context.rules, sources);
    views.persist(archive);
  }

  /** Rechecks a command that other servers' commits overtook. Unlike rules and views, declarations depend on facts. */
  #checkAgain(command: SchemaCommand): void {
    if (command.basis! < this.changedAt) throw new SchemaConflict();
    if (command.kind !== 'defineAttributes') return;
    for (const declaration of command.declarations)
      checkDeclaration(declaration, this.#parts.context.arrangements);
  }

  #defineView(name: string, definition: ViewDefinition | undefined): Applied {
    const { views } = this.#parts;
    const [before, after] = [views.definitionOf(name), definition].map((each) => ({
      views: [{ name, definition: each }],
    }));
    views.define(name, definition);
    return { attributes: [], change: { before, after } };
  }
}
