import { EmbeddedDatabase } from '../../database/index.js';
import { decodeValue, encodeChange, encodeExplanation, encodeProof } from '../../protocol/wire/index.js';
import type { Call } from './call.js';

export async function explain(call: Call<'Explain'>, database: EmbeddedDatabase): Promise<void> {
  const { text = '', view, args } = call.request();
  const options = { args: args.map(decodeValue) };
  const explaining =
    view === undefined ? database.explain(text, options) : database.explainView(view, options);
  await call.respond(encodeExplanation(await explaining));
}

export async function why(call: Call<'Why'>, database: EmbeddedDatabase): Promise<void> {
  const { text, row, args, bindings } = call.request();
  const proof = await EmbeddedDatabase.prove(
    database,
    [text, row.map(decodeValue), { args: args.map(decodeValue), bindings }],
    call,
  );
  for (const message of encodeProof(proof)) if (!call.cancelled) await call.respond(message);
}

export async function impact(call: Call<'Impact'>, database: EmbeddedDatabase): Promise<void> {
  const { facts, packed } = call.request();
  const { tx, views } = await database.impact(
    facts.map(({ entity, attribute, value }) => [
      decodeValue(entity),
      attribute,
      ...(value ? [decodeValue(value)] : []),
    ]),
  );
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
