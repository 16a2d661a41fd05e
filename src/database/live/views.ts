import { type Binding, parseQuery, type RuleSet } from '../../language/index.js';
import {
  type Datum,
  describe,
  type ErrorCode,
  FactflowError,
  type Source,
  suggestion,
  toFactflowError,
  type ViewDescription,
  within,
} from '../../protocol/index.js';
import type { Archive, Persistent } from '../../values/index.js';
import { queryOf, type QuerySpec } from '../query/query-spec.js';
import type { QueryContext, RunningQuery } from '../query/running-query.js';
import type { ViewDefinition } from '../transactions/schema-change.js';
import type { LiveResult } from './live-result.js';
import type { LiveResults, SavedPlan } from './live-results.js';

/** A view is running if it has a `result`, and set aside if it has a `failure`. Otherwise its next read starts it. */
interface View {
  readonly name: string;
  readonly definition: ViewDefinition;
  result?: LiveResult;
  /** Whether the view has been read since the last call of `stopIdle`. */
  wasRead?: boolean;
  /** How many callers wait for a fork to evaluate the view. */
  starters?: number;
  failure?: { readonly code: ErrorCode; readonly message: string };
}

/**
 * The named queries of one database. A view keeps a live result running, so its readers need no evaluation. A view that
 * takes arguments is only a stored query text, and has no result of its own.
 *
 * In a cluster, servers share only the definitions. Each server runs the views that its own clients read.
 */
export class Views implements Persistent {
  /** How many times a view with `checkpoint` set was evaluated from scratch, rather than loaded from a checkpoint. */
  evaluations = 0;
  readonly #results: LiveResults;
  readonly #context: QueryContext;
  readonly #savesFailures: boolean;
  readonly #views = new Map<string, View>();
  /** The result of the view whose creation is being logged. */
  #prepared: LiveResult | undefined;

  /** `savesFailures` is false in a cluster, whose servers share checkpoints but may have different limits. */
  constructor(results: LiveResults, context: QueryContext, savesFailures: boolean) {
    [this.#results, this.#context, this.#savesFailures] = [results, context, savesFailures];
  }

  get running(): { name: string; checkpoint: boolean; running: RunningQuery }[] {
    return [...this.#views.values()].flatMap(({ name, definition: { checkpoint }, result }) =>
      result && !result.failure ? { name, checkpoint, running: result.plan.running } : [],
    );
  }

  /** The views that take no arguments and are not set aside, whether or not they are running. */
  get materialised(): QuerySpec[] {
    return [...this.#views.values()].flatMap(({ name, definition: { text }, failure }) =>
      failure || takesArguments(text) ? [] : { text, args: [], view: name },
    );
  }

  list(): ViewDescription[] {
    return Array.from(this.#views.values(), ({ name, definition, failure }) => ({
      name,
      ...definition,
      ...(failure && { failure: failure.message }),
    }));
  }

  definitionOf(name: string): ViewDefinition | undefined {
    return this.#views.get(name)?.definition;
  }

  /** Resolves a request to a query. Throws if it names a view that is set aside. */
  specOf({ source, args, factorised }: { source: Source } & Omit<QuerySpec, 'text'>): QuerySpec {
    if ('text' in source) return { text: source.text, args, factorised };
    const view = this.#find(source.view);
    view.wasRead = true;
    checkNotSetAside(view);
    return { text: view.definition.text, args, factorised, view: view.name };
  }

  /** Whether a view is neither running, nor set aside, nor being evaluated in a fork. */
  needsStart(name: string): boolean {
    const view = this.#views.get(name);
    return view !== undefined && isStopped(view) && !view.starters;
  }

  isStarting(name: string): boolean {
    const view = this.#views.get(name);
    return view !== undefined && isStopped(view) && (view.starters ?? 0) > 0;
  }

  /** Evaluates a view for a reader, if need be. Returns false if a fork is doing so. An interrupt leaves it stopped. */
  start(name: string): boolean {
    const view = this.#find(name);
    if (this.isStarting(name)) return false;
    this.#start(view);
    checkNotSetAside(view);
    return true;
  }

  /** Records that a fork is evaluating a view, until the returned function is called. */
  startElsewhere(name: string): () => void {
    const view = this.#find(name);
    view.starters = (view.starters ?? 0) + 1;
    return () => void view.starters!--;
  }

  /** Starts a view with the nodes that a fork has evaluated. */
  adopt(name: string, saved: SavedPlan): void {
    const view = this.#find(name);
    if (view.result) return;
    this.load(name, saved);
    if (view.definition.checkpoint) this.evaluations++;
  }

  /**
   * Checks a view that is about to be created, and evaluates it unless it takes arguments. It returns false if creating
   * it would change nothing. Otherwise `define` or `discardPrepared` must follow. Without `evaluates`, the view will be
   * defined but not running.
   */
  prepare(name: string, { text, checkpoint }: ViewDefinition, evaluates: boolean): boolean {
    const present = this.#views.get(name);
    if (present && present.definition.text !== text)
      throw new FactflowError(
        'ALREADY_EXISTS',
        `the view ${describe(name)} exists with other text; drop it first`,
      );
    if (present?.definition.checkpoint === checkpoint && !present.failure) return false;
    check(text, this.#context.rules);
    if (evaluates && !takesArguments(text)) this.#prepared = this.#results.acquireForView({ text, args: [] });
    return true;
  }

  discardPrepared(): void {
    if (this.#prepared) this.#results.release(this.#prepared, 'view');
    this.#prepared = undefined;
  }

  checkExists(name: string): void {
    this.#find(name);
  }

  /** Throws if any view would become invalid if `rules` replaced the registered rules. */
  checkRules(rules: RuleSet): void {
    for (const { name, definition } of this.#views.values()) {
      try {
        check(definition.text, rules);
      } catch (error) {
        throw within(`the view ${describe(name)} would no longer be valid, so drop it first`, error);
      }
    }
  }

  /** Creates a view, or drops it if there is no `definition`. After a replay, call `startAll` to evaluate the views. */
  define(name: string, definition: ViewDefinition | undefined): void {
    const present = this.#views.get(name);
    if (present) this.#stop(present);
    if (definition) this.#views.set(name, { name, definition, result: this.#prepared, wasRead: true });
    else this.#views.delete(name);
    this.#prepared = undefined;
  }

  /** Starts a view from a checkpoint. */
  load(name: string, saved: SavedPlan): void {
    const view = this.#find(name);
    view.result = this.#results.acquireForView({ text: view.definition.text, args: [] }, saved);
  }

  /** Evaluates the views that are neither running nor set aside. */
  startAll(beforeEach: (name: string) => void): void {
    const { meter } = this.#context.arrangements;
    for (const view of this.#views.values()) meter.polling(undefined, () => this.#start(view, beforeEach));
  }

  /** Stops the views that nobody has read since the last call, and forgets why any of those failed. */
  stopIdle(subscribed: ReadonlySet<string | undefined>): void {
    for (const view of this.#views.values()) {
      if (!view.wasRead && !subscribed.has(view.name)) this.#stop(view);
      view.wasRead = false;
    }
  }

  /** Stops a view and records its failure. A shutdown (`UNAVAILABLE`) is not recorded, so the view can start again. */
  setAside(name: string, { code, message }: FactflowError): void {
    const view = this.#find(name);
    this.#stop(view);
    if (code !== 'UNAVAILABLE') view.failure = { code, message };
  }

  setAsideUsersOf(failed: LiveResult, failure: FactflowError): void {
    for (const { name, result } of this.#views.values()) if (result === failed) this.setAside(name, failure);
  }

  persist(archive: Archive): void {
    const views = Array.from(this.#views.values(), ({ name, definition, failure }) => ({
      name,
      definition,
      failure: this.#savesFailures ? failure : undefined,
    }));
    const saved = archive.value('views', views);
    if (archive.loading) for (const view of saved) this.#views.set(view.name, { ...view });
  }

  #find(name: string): View {
    const view = this.#views.get(name);
    if (view) return view;
    throw new FactflowError(
      'NOT_FOUND',
      `unknown view ${describe(name)}${suggestion(name, this.#views.keys())}`,
    );
  }

  #start(view: View, before?: (name: string) => void): void {
    const { text, checkpoint } = view.definition;
    view.wasRead = true;
    if (!isStopped(view)) return;
    before?.(view.name);
    if (checkpoint) this.evaluations++;
    try {
      view.result = this.#results.acquireForView({ text, args: [] });
    } catch (error) {
      // The failure of one reader's call must not set the view aside for all.
      if (!before && this.#context.arrangements.meter.isInterrupted) throw error;
      this.setAside(view.name, toFactflowError(error));
    }
  }

  #stop(view: View): void {
    if (view.result) this.#results.release(view.result, 'view');
    view.result = view.failure = undefined;
  }
}

function isStopped({ result, failure, definition }: View): boolean {
  return !result && !failure && !takesArguments(definition.text);
}

function checkNotSetAside({ name, failure }: View): void {
  if (!failure) return;
  const advice = `the view ${describe(name)} is set aside until it is created again`;
  throw new FactflowError(failure.code, `${advice}: ${failure.message}`);
}

function takesArguments(text: string): boolean {
  return parseQuery(text).inputs.length > 0;
}

/** Whether a query is valid does not depend on the values of its arguments, so examples stand in for them. */
function check(text: string, rules: RuleSet): void {
  queryOf({ text, args: parseQuery(text).inputs.map(({ binding }) => exampleOf(binding)) }, rules);
}

function exampleOf(binding: Binding): Datum {
  if (binding.kind === 'variable') return 0;
  return binding.kind === 'tuple' ? binding.parts.map(exampleOf) : [exampleOf(binding.element)];
}
