// Each function makes one attempt at `explain`, `why` or `impact`, with arguments that have been checked.
import {
  type Explanation,
  type ExplainRequest,
  type Fact,
  type FlatProof,
  type Impact,
  type Proof,
  toValue,
  unflattenProof,
  type ViewImpact,
  type WhyRequest,
} from '../../src/protocol/index.js';
import {
  decodeExplanation,
  decodeRows,
  decodeSteps,
  encodeValue,
  type FactMessage,
} from '../../src/protocol/wire/index.js';
import type { Connection } from './connection.js';
import { required } from './responses.js';

export async function explain(
  connection: Connection,
  { source, args }: ExplainRequest,
): Promise<Explanation> {
  return decodeExplanation(await connection.unary('Explain', { ...source, args: args.map(encodeValue) }));
}

export async function why(
  connection: Connection,
  { text, args, row, bindings }: WhyRequest,
  onPlaced: () => void,
): Promise<Proof> {
  const responses = connection.read(
    'Why',
    {
      text,
      args: args.map(encodeValue),
      row: row.map(encodeValue),
      bindings,
    },
    { onPlaced },
  );
  const steps: FlatProof = [];
  for (;;) {
    const chunk = await required(responses);
    decodeSteps(chunk.steps, steps);
    if (!chunk.more) return unflattenProof(steps);
  }
}

export function encodeFact([entity, attribute, value]: Fact): FactMessage {
  return {
    entity: encodeValue(toValue(entity)),
    attribute: attribute.toString(),
    value: value === undefined ? null : encodeValue(toValue(value)),
  };
}

export async function impact(
  connection: Connection,
  facts: FactMessage[],
  onPlaced: () => void,
): Promise<Impact> {
  const responses = connection.read('Impact', { facts, packed: true }, { onPlaced });
  const views: ViewImpact[] = [];
  for (;;) {
    const chunk = await required(responses);
    const { tx, view: name, failure } = chunk;
    if (name === '') return { tx: Number(tx), views };
    if (views.at(-1)?.name !== name)
      views.push({ name, added: [], removed: [], ...(failure && { failure }) });
    decodeRows(chunk.packedAdded, views.at(-1)!.added);
    decodeRows(chunk.packedRemoved, views.at(-1)!.removed);
  }
}
