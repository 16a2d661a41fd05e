import { isVariable } from '../program.js';
import {
  bindingVariables,
  type Clause,
  clausesIn,
  type Expression,
  leavesOf,
  type QuerySyntax,
} from './syntax.js';

/**
 * Reads `:in ?list :where [(contains? ?list ?x)]` as `:in [?x ...]`, if nothing else uses the list. A join can then start
 * from the list's items, where the filter would have to test every `?x`.
 */
export function withListsAsRelations(query: QuerySyntax): QuerySyntax {
  let { inputs, clauses } = query;
  for (const clause of query.clauses) {
    if (clause.kind !== 'call' || clause.binding || clause.expression.name !== 'contains?') continue;
    const [list, element] = clause.expression.args;
    if (list.kind !== 'variable' || element.kind !== 'variable') continue;
    const place = inputs.findIndex(
      ({ binding }) => binding.kind === 'variable' && binding.name === list.name,
    );
    if (place < 0 || mentionsOf(list.name, query) > 2) continue;
    inputs = inputs.with(place, { ...inputs[place], binding: { kind: 'collection', element } });
    clauses = clauses.filter((other) => other !== clause);
  }
  return { ...query, inputs, clauses };
}

function mentionsOf(name: string, { find, having, with: kept, inputs, clauses }: QuerySyntax): number {
  const bound = inputs.flatMap(({ binding }) => bindingVariables(binding));
  const all = [...find, ...having, ...kept, ...bound, ...clausesIn(clauses).flatMap(ownExpressions)];
  return all.flatMap(leavesOf).filter((term) => isVariable(term) && term.name === name).length;
}

function ownExpressions(clause: Clause): readonly Expression[] {
  if ('terms' in clause) return clause.terms;
  if (clause.kind === 'call')
    return [clause.expression, ...(clause.binding ? bindingVariables(clause.binding) : [])];
  const outputs = clause.kind === 'aggregate' ? clause.outputs.map(({ target }) => target) : [];
  return [...(clause.listed ?? []), ...outputs];
}
