import {
  Action,
  ACTION_MASK,
  atOperation,
  ATTRIBUTE_SHIFT,
  type Batch,
  BatchBuilder,
  CONTINUES,
  hasAttribute,
  hasValue,
  STEP_WIDTH,
} from '../batch.js';
import { REFERENCE } from '../cells.js';
import { exhausted, invalid } from '../errors.js';
import { weigh } from '../values.js';
import type { FactMessage, OperationMessage, Operations, PackedOperations } from './messages.js';
import { Packer, Unpacker } from './packed.js';
import { decodeValue, mapValues } from './plain.js';
import { CHUNK_BYTES, MAX_MESSAGE_BYTES } from './service.js';

/** The step header for each `PackedOperations.Kind`, starting with kind 1. */
const HEADERS: readonly number[] = [
  Action.add,
  Action.retract,
  Action.retractAll,
  Action.retractEntity,
  Action.add | CONTINUES,
  Action.addAnother | CONTINUES,
  Action.take,
  Action.expectNone,
  Action.nothing,
];
const KINDS = Array.from({ length: 1 << ATTRIBUTE_SHIFT }, (_, header) => HEADERS.indexOf(header) + 1);
/** The most bytes that a step takes on the wire, without the values that it refers to. */
const STEP_BYTES = 16;
/** A step is never split, and must fit one message even if each character takes three bytes. */
const MAX_CHUNK_BYTES = Math.floor(MAX_MESSAGE_BYTES / 3);

/** Splits a transaction into chunks, one for each message. An empty transaction gives one chunk. */
export function encodeOperations({ steps, attributes, values }: Batch): Operations[] {
  const chunks: Operations[] = [];
  for (let at = 0; at < steps.length || chunks.length === 0;) {
    const packer = new Packer();
    const packed: PackedOperations = {
      dictionary: packer.dictionary,
      kinds: [],
      entities: [],
      attributes: [],
      values: [],
    };
    const names: (number | undefined)[] = [];
    let bytes = 0;
    const refer = (datum: Batch['values'][number]): number => {
      bytes += weigh(datum);
      return packer.cell(datum);
    };
    const pack = (cell: number): number => (cell < REFERENCE ? cell << 1 : refer(values[cell - REFERENCE]));
    for (; at < steps.length && bytes < CHUNK_BYTES; at += STEP_WIDTH, bytes += STEP_BYTES) {
      const index = steps[at] >> ATTRIBUTE_SHIFT;
      packed.kinds.push(KINDS[steps[at] & (ACTION_MASK | CONTINUES)] as PackedOperations['kinds'][number]);
      packed.entities.push(pack(steps[at + 1]));
      packed.attributes.push(hasAttribute(steps[at]) ? (names[index] ??= refer(attributes[index])) : 0);
      packed.values.push(pack(steps[at + 2]));
    }
    if (bytes > MAX_CHUNK_BYTES)
      throw exhausted(`an entity and its value are larger than the limit of ${MAX_CHUNK_BYTES >> 20} MiB`);
    chunks.push({ operations: [], packed });
  }
  return chunks;
}

/** Checks the operations of a whole transaction. */
export function decodeBatch(chunks: readonly Operations[]): Batch {
  const builder = new BatchBuilder();
  for (const chunk of chunks) decodeOperations(chunk, builder);
  return builder.finish();
}

/** Checks one chunk's operations and adds them to a transaction. */
export function decodeOperations({ operations, packed }: Operations, builder: BatchBuilder): void {
  for (const message of operations) {
    let op: unknown;
    try {
      op = decodePlain(message);
    } catch (error) {
      throw atOperation(builder.operations, error);
    }
    builder.append([op]);
  }
  if (packed) unpack(packed, builder);
}

function unpack(
  { dictionary, kinds, entities, attributes, values }: PackedOperations,
  builder: BatchBuilder,
): void {
  if ([entities, attributes, values].some(({ length }) => length !== kinds.length)) {
    throw invalid('the columns of packed operations differ in length');
  }
  const unpacker = new Unpacker(dictionary);
  builder.expect(kinds.length);
  for (let i = 0; i < kinds.length; i++) {
    const header = HEADERS[kinds[i] - 1] as number | undefined;
    if (header === undefined)
      throw atOperation(
        builder.operations,
        invalid(`unknown operation ${kinds[i]}: use a Kind of PackedOperations`),
      );
    builder.appendStep(
      header,
      header === Action.nothing ? 0 : unpacker.datum(entities[i]),
      hasAttribute(header) ? unpacker.datum(attributes[i]) : undefined,
      hasValue(header) ? unpacker.datum(values[i]) : 0,
    );
  }
}

function decodePlain({ add, retract, retractEntity, cas, entity }: OperationMessage): unknown {
  const subject = (fact: FactMessage): unknown[] => [decodeValue(fact.entity), fact.attribute];
  if (add) return ['add', ...subject(add), decodeValue(add.value)];
  if (retract)
    return ['retract', ...subject(retract), ...(retract.value ? [decodeValue(retract.value)] : [])];
  if (retractEntity) return ['retractEntity', decodeValue(retractEntity)];
  if (cas) return ['cas', ...subject(cas), cas.expected && decodeValue(cas.expected), decodeValue(cas.value)];
  if (entity) return { ...mapValues(entity.attributes, decodeValue), ':db/id': decodeValue(entity.entity) };
  throw invalid('the operation has none of its fields set');
}
