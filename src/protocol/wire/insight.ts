// Codecs for plans and proofs. A proof travels as a list, since it may be too deep to nest and may use a step many
// times.
import {
  type Explanation,
  type FlatProof,
  flattenProof,
  type OperatorDescription,
  type Proof,
} from '../insight.js';
import { weigh } from '../values.js';
import { chunksOf } from './chunks.js';
import type { ExplainResponse, StepMessage, WhyResponse } from './messages.js';
import { decodeValue, encodeValue, mapValues } from './plain.js';

export function encodeExplanation({ tx, text, strata, operators }: Explanation): ExplainResponse {
  return {
    tx: String(tx),
    text,
    strata: strata.map((rules) => ({ rules })),
    operators: operators.map((each) => ({
      ...each,
      users: String(each.users),
      rows: String(each.rows),
      work: String(each.work),
    })),
  };
}

export function decodeExplanation({ tx, text, strata, operators }: ExplainResponse): Explanation {
  return {
    tx: Number(tx),
    text,
    strata: strata.map(({ rules }) => rules),
    operators: operators.map(({ name, kind, inputs, details, users, rows, work }) => ({
      name,
      kind: kind as OperatorDescription['kind'],
      inputs,
      details,
      users: Number(users),
      rows: Number(rows),
      work: Number(work),
    })),
  };
}

export function* encodeProof(root: Proof): Iterable<WhyResponse> {
  const flat = flattenProof(root);
  const bytesOf = ({ values, clause, bindings, premises }: FlatProof[number]): number =>
    weigh([values, clause, bindings]) + 4 * premises.length;
  for (const { run } of chunksOf(flat, bytesOf)) {
    const steps = run.map((step) => ({
      ...step,
      values: step.values.map(encodeValue),
      bindings: mapValues(step.bindings, encodeValue),
      omitted: String(step.omitted),
    }));
    yield { steps, more: run.at(-1) !== flat.at(-1) };
  }
}

/** Decodes one chunk of a proof and appends it to `steps`, which holds the steps of the earlier chunks. */
export function decodeSteps(messages: readonly StepMessage[], steps: FlatProof): void {
  for (const { kind, name, values, clause, bindings, premises, omitted } of messages) {
    steps.push({
      kind: kind as Proof['kind'],
      name,
      values: values.map(decodeValue),
      clause,
      bindings: mapValues(bindings, decodeValue),
      premises,
      omitted: Number(omitted),
    });
  }
}
