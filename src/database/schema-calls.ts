import {
  type Commit,
  toDeclarations,
  toRuleNames,
  toRulesRequest,
  toViewName,
  toViewRequest,
} from '../protocol/index.js';
import {
  type Proposal,
  proposeAttributes,
  proposeDropRules,
  proposeDropView,
  proposeRules,
  proposeView,
} from './proposals.js';
import type { Caller } from './reads/reads.js';
import type { Enter } from './running.js';
import type { State } from './state.js';

/** One caller's changes of schema. The arguments are checked at once, and the change when its turn comes. */
export class SchemaCalls {
  readonly #enter: Enter;
  readonly #caller: Caller;

  constructor(enter: Enter, caller: Caller) {
    this.#enter = enter;
    this.#caller = caller;
  }

  defineAttributes(attributes: unknown): Promise<Commit> {
    return this.#amend(() => toDeclarations(attributes), proposeAttributes);
  }

  registerRules(text: unknown, options: unknown): Promise<Commit> {
    return this.#amend(
      () => toRulesRequest(text, options),
      (state, request) => proposeRules(state, request.text, request.replace),
    );
  }

  dropRules(names: unknown): Promise<Commit> {
    return this.#amend(() => toRuleNames(names), proposeDropRules);
  }

  createView(name: unknown, text: unknown, options: unknown): Promise<Commit> {
    return this.#amend(() => toViewRequest(name, text, options), proposeView);
  }

  dropView(name: unknown): Promise<Commit> {
    return this.#amend(() => toViewName(name), proposeDropView);
  }

  #amend<T>(checked: () => T, propose: (state: State, request: T) => Proposal): Promise<Commit> {
    const { interrupt } = this.#caller;
    return this.#enter(async ({ state, sequencer, checkpointer }) => {
      const request = checked();
      const proposal = (): Proposal =>
        state.arrangements.meter.polling(interrupt, () => propose(state, request));
      const commit = await sequencer.write(proposal, (tx) => ({ tx }));
      await checkpointer?.afterLongEvaluations();
      return commit;
    });
  }
}
