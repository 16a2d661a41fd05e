import type { Core } from '../../database/index.js';
import { toExplainRequest, toRetraction, toWhyRequest } from '../../protocol/index.js';
import { decodeValue, encodeChange, encodeExplanation, encodeProof } from '../../protocol/wire/index.js';
import type { Call } from './call.js';

export async function explain(call: Call<'Explain'>, core: Core): Promise<void> {
  const { text = '', view, args } = call.request();
  const request = toExplainRequest(view === undefined ? { text } : { view }, { args: args.map(decodeValue) });
  await call.respond(encodeExplanation(await core.explain(request)));
}

export async function why(call: Call<'Why'>, core: Core): Promise<void> {
  const { text, row, args, bindings } = call.request();
  const proof = await core.why(
    toWhyRequest(text, row.map(decodeValue), { args: args.map(decodeValue), bindings }),
    call.callerOf(core),
  );
  for (const message of encodeProof(proof)) if (!call.cancelled) await call.respond(message);
}

export async function impact(call: Call<'Impact'>, core: Core): Promise<void> {
  const { facts, packed } = call.request();
  const retraction = toRetraction(
    facts.map(({ entity, attribute, value }) => [
      decodeValue(entity),
      attribute,
      ...(value ? [decodeValue(value)] : []),
    ]),
  );
  const { tx, views } = await core.impact(retraction, call.callerOf(core));
  const empty = {
    tx: String(tx),
    view: '',
    failure: '',
    added: [],
    removed: [],
    packedAdded: null,
    packedRemoved: null,
  };
  for (const { name, failure = '', ...change } of views) {
    for (const { rows } of encodeChange(change, packed))
      if (!call.cancelled) await call.respond({ ...empty, ...rows, view: name, failure });
  }
  await call.respond(empty);
}
