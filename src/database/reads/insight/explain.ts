import { displayName, type Program } from '../../../language/index.js';
import { type Explanation, type OperatorDescription, plural, printable } from '../../../protocol/index.js';
import { queryOf, type QuerySpec } from '../../query/query-spec.js';
import type { LiveResults } from '../../live/live-results.js';
import type { LatestCommit } from '../../query/commit-point.js';
import type { QueryContext } from '../../query/running-query.js';
import { describeOperators } from './operators.js';

interface Parts {
  readonly context: QueryContext;
  readonly head: LatestCommit;
  readonly results: LiveResults;
}

/** Describes the plan that a live query runs with, which may be a shared one, or else the plan that a query would get. */
export function explain({ context, head, results }: Parts, spec: QuerySpec): Explanation {
  const query = queryOf(spec, context.rules);
  const plan = results.find(spec)?.plan.running.plan ?? context.engine.plan(query);
  const [strata, operators] = [strataOf(query.program), describeOperators(plan, context.engine)];
  const paragraphs = operators.map((operator) => [
    titleOf(operator),
    ...operator.details.map((line) => `  ${line}`),
  ]);
  if (strata.length > 0)
    paragraphs.unshift([`strata: ${strata.map((names) => names.join(' with ')).join(', then ')}`]);
  return {
    tx: head.tx,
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

function titleOf({ name, kind, users, rows, work }: OperatorDescription): string {
  const live = `${plural(rows, 'row')}, work ${work.toLocaleString('en-US')}, used by ${plural(users, 'dataflow')}`;
  return `${name} (${kind}): ${users > 0 ? live : 'not running'}`;
}
