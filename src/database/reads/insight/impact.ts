import { messageOf, type Update, type ViewImpact } from '../../../protocol/index.js';
import type { QuerySpec } from '../../query/query-spec.js';
import type { State } from '../../state.js';

/** Reports how `retract`, which commits a retraction to a fork, changes some views. They are sorted by name. */
export function impact(fork: State, views: readonly QuerySpec[], retract: () => void): ViewImpact[] {
  const changed = new Map<string, ViewImpact>();
  for (const spec of views) {
    const name = spec.view!;
    const push = ({ added, removed }: Update): void => {
      if (added.length + removed.length > 0) changed.set(name, { name, added, removed });
    };
    const end = (failure: unknown): void =>
      void changed.set(name, { name, added: [], removed: [], failure: messageOf(failure) });
    try {
      fork.subscribers.add({ spec, progress: false, sharesRows: false }, { push, end }, () => undefined);
    } catch (error) {
      end(error);
    }
  }
  retract();
  return [...changed.values()].sort((a, b) => (a.name < b.name ? -1 : 1));
}
