import { displayName, type Program } from '../../../language/index.js';
import { type Explanation, type OperatorDescription, plural, printable } from '../../../protocol/index.js';
import { queryOf, type QuerySpec } from '../../query/query-spec.js';
import type { State } from '../../state.js';
import { describeOperators } from './operators.js';

/** A query that is running has the plan that it runs with, which may be one that it shares. */
export function explain(state: State, spec: QuerySpec): Explanation {
  const query = queryOf(spec, state.rules);
  const plan =
    state.views.planFor(spec) ??
    state.subscribers.topics.find(spec)?.flow.answer.plan ??
    state.engine.plan(query, { factorised: false, expandsArithmetic: true });
  const [strata, operators] = [strataOf(query.program), describeOperators(plan, state)];
  const paragraphs = operators.map((operator) => [
    headingOf(operator),
    ...operator.details.map((line) => `  ${line}`),
  ]);
  if (strata.length > 0)
    paragraphs.unshift([`strata: ${strata.map((names) => names.join(' with ')).join(', then ')}`]);
  return {
    tx: state.tx,
    text: paragraphs.map((lines) => lines.map(printable).join('\n')).join('\n\n'),
    strata,
    operators,
  };
}

function strataOf(program: Program): string[][] {
  return Array.from(program.strata(), ({ members }) =>
    members.filter(({ origin }) => origin === 'rule').map(({ name }) => displayName(name)),
  ).filter(({ length }) => length > 0);
}

function headingOf({ name, kind, users, rows, work }: OperatorDescription): string {
  const live = `${plural(rows, 'row')}, work ${work.toLocaleString('en-US')}, used by ${plural(users, 'dataflow')}`;
  return `${name} (${kind}): ${users > 0 ? live : 'not running'}`;
}
