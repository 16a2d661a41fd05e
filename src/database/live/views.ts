import { type Dataflow, StalePlan, type SavedNodes } from '../../dataflow/index.js';
import { type Binding, parseQuery, type RuleSet } from '../../language/index.js';
import type { Plan } from '../../planner/index.js';
import {
  type Datum,
  describe,
  type ErrorCode,
  FactflowError,
  suggestion,
  toFactflowError,
  type ViewDescription,
  within,
} from '../../protocol/index.js';
import type { Archive, Persistent } from '../../values/index.js';
import type { ViewDefinition } from '../transactions/schema-change.js';
import { RunningQuery, type QueryContext, type Start } from '../query/running-query.js';
import type { Settings } from '../settings.js';
import { callsAny, keyOfQuery, queryOf, type QuerySpec } from '../query/query-spec.js';

interface View {
  readonly name: string;
  readonly definition: ViewDefinition;
  answer?: RunningQuery;
  /** Whether it has been asked for since idle views were last looked for. */
  wanted?: boolean;
  /** Why it is set aside. */
  failure?: { readonly code: ErrorCode; readonly message: string };
}

/**
 * The named queries of one database. A view holds a dataflow of its own, and its readers start from the same plan, so
 * they find all their nodes running. One that takes arguments has no result to hold, and runs only for its readers.
 *
 * In a cluster, the definitions are all that servers share. Each runs the views that its own clients read, within its own limits.
 */
export class Views implements Persistent {
  /** How often a view that checkpoints hold has been evaluated anew. */
  evaluations = 0;
  readonly #basis: QueryContext & { readonly settings: Settings };
  readonly #views = new Map<string, View>();
  readonly #byDataflow = new Map<Dataflow, View>();
  /** The running ones, by the key of their meaning. */
  readonly #byMeaning = new Map<string, Set<View>>();
  /** Those that need a new plan, which can only start once the transaction is committed. */
  readonly #moving = new Set<View>();
  /** The result of the view that is being logged. A replay has none, and leaves views to be woken at its end. */
  #attempted: RunningQuery | undefined;

  constructor(basis: QueryContext & { readonly settings: Settings }) {
    this.#basis = basis;
  }

  get dataflows(): Iterable<Dataflow> {
    return this.#byDataflow.keys();
  }

  get running(): { name: string; answer: RunningQuery }[] {
    return Array.from(this.#byDataflow.values(), ({ name, answer }) => ({ name, answer: answer! }));
  }

  /** The running views that checkpoints hold. */
  get stored(): { name: string; answer: RunningQuery }[] {
    return this.running.filter(({ name }) => this.definitionOf(name)!.checkpoint);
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

  /** The plan of a running view that has the result of a valid spec. */
  planFor(spec: QuerySpec): Plan | undefined {
    if (this.#byMeaning.size === 0) return undefined;
    const [view] = this.#byMeaning.get(keyOfQuery(spec).key) ?? [];
    return view?.answer?.plan;
  }

  /** Wakes a view, and throws unless it can be read. */
  textOf(name: string): string {
    const view = this.#find(name);
    this.#wake(view);
    const { definition, failure } = view;
    if (!failure) return definition.text;
    const advice = `the view ${describe(name)} is set aside until it is created again`;
    throw new FactflowError(failure.code, `${advice}: ${failure.message}`);
  }

  /** Whether creating a view would change anything. It throws if the name is taken. */
  isNovel(name: string, { text, checkpoint }: ViewDefinition): boolean {
    const present = this.#views.get(name);
    if (!present) return true;
    if (present.definition.text === text)
      return present.definition.checkpoint !== checkpoint || present.failure !== undefined;
    throw new FactflowError(
      'ALREADY_EXISTS',
      `the view ${describe(name)} exists with other text; drop it first`,
    );
  }

  /** Evaluates a view that has yet to be defined, or only checks it if it takes arguments. `define` or `abandon` must follow. */
  attempt({ text }: ViewDefinition): void {
    check(text, this.#basis.rules);
    if (!takesArguments(text))
      this.#attempted = this.#start(text, { live: true, plan: this.planFor({ text, args: [] }) });
  }

  abandon(): void {
    this.#attempted?.dataflow.release();
    this.#attempted = undefined;
  }

  checkDrop(name: string): void {
    this.#find(name);
  }

  /** Throws if any view would not be valid under other rules. */
  checkRules(rules: RuleSet): void {
    for (const { name, definition } of this.#views.values()) {
      try {
        check(definition.text, rules);
      } catch (error) {
        throw within(`the view ${describe(name)} would no longer be valid, so drop it first`, error);
      }
    }
  }

  /** Without a definition, it drops the view. One that was not attempted waits for `load` or `wake`. */
  define(name: string, definition: ViewDefinition | undefined): void {
    const present = this.#views.get(name);
    if (present) this.#hold(present, undefined);
    if (!definition) return void this.#views.delete(name);
    const view = { name, definition, wanted: true };
    this.#views.set(name, view);
    this.#hold(view, this.#attempted);
    this.#attempted = undefined;
  }

  load(name: string, plan: Plan, saved: SavedNodes): void {
    const view = this.#find(name);
    this.#hold(view, this.#start(view.definition.text, { live: true, plan, saved }));
  }

  /** Evaluates those that are not running yet, and returns how many of them checkpoints hold. */
  wake(beforeEach?: (name: string) => void): number {
    const woken = [...this.#views.values()].filter((view) => this.#wake(view, beforeEach));
    return woken.filter(({ definition }) => definition.checkpoint).length;
  }

  setAside(name: string, failure: FactflowError): void {
    this.#setAside(this.#find(name), failure);
  }

  /** Stops those that nobody has asked for since the last call, and forgets why any of them failed. */
  rest(subscribed: ReadonlySet<string | undefined>): void {
    for (const view of this.#views.values()) {
      if (!view.wanted && !subscribed.has(view.name)) {
        this.#hold(view, undefined);
        view.failure = undefined;
      }
      view.wanted = false;
    }
  }

  /** Takes note of a transaction that has been propagated. */
  notice(affected: Iterable<Dataflow>): void {
    for (const dataflow of affected) {
      const view = dataflow.failure && this.#byDataflow.get(dataflow);
      if (!view) continue;
      if (dataflow.failure instanceof StalePlan) this.#moving.add(view);
      else this.#setAside(view, dataflow.failure);
    }
  }

  redefine(names: ReadonlySet<string>): void {
    for (const view of this.#byDataflow.values())
      if (callsAny(view.answer!.query, names)) this.#moving.add(view);
  }

  /** Ends a commit. */
  finish(): void {
    if (this.#moving.size === 0) return;
    for (const view of this.#moving) this.#restart(view);
    this.#moving.clear();
  }

  /** Starts anew the dataflows that were stopped in the past. */
  revive(stopped: Iterable<Dataflow>): void {
    for (const dataflow of stopped)
      if (this.#byDataflow.has(dataflow)) this.#restart(this.#byDataflow.get(dataflow)!);
  }

  persist(archive: Archive): void {
    const views = Array.from(this.#views.values(), ({ name, definition, failure }) => ({
      name,
      definition,
      failure: this.#basis.settings.viewIdle === undefined ? failure : undefined,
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

  #start(text: string, start: Start): RunningQuery {
    return new RunningQuery(queryOf({ text, args: [] }, this.#basis.rules), this.#basis, start);
  }

  /** Returns whether it had to be evaluated. A reader who gives up must not get it set aside. */
  #wake(view: View, before?: (name: string) => void): boolean {
    view.wanted = true;
    if (view.answer || view.failure || takesArguments(view.definition.text)) return false;
    before?.(view.name);
    this.#basis.arrangements.meter.polling(undefined, () => this.#restart(view));
    return true;
  }

  #restart(view: View): void {
    try {
      this.#hold(view, this.#start(view.definition.text, { live: true }));
      if (view.definition.checkpoint) this.evaluations++;
    } catch (error) {
      this.#setAside(view, error);
    }
  }

  /** A view that a shutdown interrupted has not failed. It only stops, and the next start evaluates it. */
  #setAside(view: View, error: unknown): void {
    const { code, message } = toFactflowError(error);
    if (code !== 'UNAVAILABLE') view.failure = { code, message };
    this.#hold(view, undefined);
  }

  #hold(view: View, answer: RunningQuery | undefined): void {
    if (!view.answer && !answer) return;
    if (view.answer) this.#byDataflow.delete(view.answer.dataflow);
    view.answer?.dataflow.release();
    view.answer = answer;
    if (answer) this.#byDataflow.set(answer.dataflow, view);
    const { key } = keyOfQuery({ text: view.definition.text, args: [] });
    const alike = this.#byMeaning.get(key) ?? new Set();
    if (answer) this.#byMeaning.set(key, alike.add(view));
    else if (alike.delete(view) && alike.size === 0) this.#byMeaning.delete(key);
  }
}

function takesArguments(text: string): boolean {
  return parseQuery(text).inputs.length > 0;
}

/** Whether a query is valid does not depend on the values of its arguments. */
function check(text: string, rules: RuleSet): void {
  queryOf({ text, args: parseQuery(text).inputs.map(({ binding }) => exampleOf(binding)) }, rules);
}

function exampleOf(binding: Binding): Datum {
  if (binding.kind === 'variable') return 0;
  return binding.kind === 'tuple' ? binding.parts.map(exampleOf) : [exampleOf(binding.element)];
}
