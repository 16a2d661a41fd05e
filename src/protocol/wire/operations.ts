import type { Op } from '../api.js';
import { atOperation, type BatchBuilder } from '../batch.js';
import { exhausted, invalid } from '../errors.js';
import { type Datum, toValue, weigh } from '../values.js';
import { chunksOf } from './chunks.js';
import type {
  FactMessage,
  OperationMessage,
  Operations,
  PackedOperations,
  ValueMessage,
} from './messages.js';
import { Packer, Unpacker } from './packed.js';
import { decodeValue, encodeValue, mapValues } from './plain.js';
import { MAX_MESSAGE_BYTES } from './service.js';

/** An operation is never split, and must fit one message also if each character takes three bytes. */
const MAX_OPERATION_BYTES = Math.floor(MAX_MESSAGE_BYTES / 3);

const Kind = { add: 1, retract: 2, retractAll: 3, retractEntity: 4 };

type ListOp = Extract<Op, readonly unknown[]>;

const isList = (op: Op): op is ListOp => Array.isArray(op);
const isSimple = (op: Op): op is ListOp => isList(op) && op[0] !== 'cas';

/** The chunks of a transaction that `toBatch` has accepted. They are packed where their operations allow. */
export function encodeOperations(ops: readonly Op[]): Operations[] {
  const chunks = Array.from(chunksOf(ops, bytesOf), ({ run }) =>
    run.every(isSimple)
      ? { operations: [], packed: pack(run) }
      : { operations: run.map(encodePlain), packed: null },
  );
  return chunks.length > 0 ? chunks : [{ operations: [], packed: null }];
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
  if (packed) builder.append(unpack(packed));
}

function bytesOf(op: Op): number {
  let bytes = 0;
  for (const part of isList(op) ? op : Object.entries(op).flat(1))
    bytes += part === null ? 0 : weigh(part as Datum);
  if (bytes <= MAX_OPERATION_BYTES) return bytes;
  throw exhausted(
    `an operation is larger than the limit of ${MAX_OPERATION_BYTES >> 20} MiB: split it into several`,
  );
}

function pack(ops: readonly ListOp[]): PackedOperations {
  const packer = new Packer();
  const packed: PackedOperations = {
    dictionary: packer.dictionary,
    kinds: [],
    entities: [],
    attributes: [],
    values: [],
  };
  for (const [name, entity, attribute, value] of ops) {
    const retract = value === undefined ? Kind.retractAll : Kind.retract;
    packed.kinds.push(name === 'add' ? Kind.add : name === 'retract' ? retract : Kind.retractEntity);
    packed.entities.push(packer.cell(toValue(entity)));
    packed.attributes.push(attribute === undefined ? 0 : packer.cell(attribute.toString()));
    packed.values.push(value === undefined ? 0 : packer.cell(toValue(value)));
  }
  return packed;
}

function unpack({ dictionary, kinds, entities, attributes, values }: PackedOperations): unknown[] {
  if ([entities, attributes, values].some(({ length }) => length !== kinds.length)) {
    throw invalid('the columns of packed operations differ in length');
  }
  const unpacker = new Unpacker(dictionary);
  return kinds.map((kind, i) => {
    const entity = unpacker.datum(entities[i]);
    if (kind === Kind.retractEntity) return ['retractEntity', entity];
    const attribute = unpacker.datum(attributes[i]);
    if (kind === Kind.retractAll) return ['retract', entity, attribute];
    return [
      kind === Kind.add ? 'add' : kind === Kind.retract ? 'retract' : kind,
      entity,
      attribute,
      unpacker.datum(values[i]),
    ];
  });
}

function encodePlain(op: Op): OperationMessage {
  const encode = (input: unknown): ValueMessage =>
    encodeValue(Array.isArray(input) ? input.map(toValue) : toValue(input));
  const optional = (input: unknown): ValueMessage | null =>
    input === undefined || input === null ? null : encode(input);
  if (!isList(op)) {
    const { ':db/id': entity, ...attributes } = op;
    return { entity: { entity: encode(entity), attributes: mapValues(attributes, encode) } };
  }
  if (op[0] === 'retractEntity') return { retractEntity: encode(op[1]) };
  const fact = { entity: encode(op[1]), attribute: op[2].toString(), value: optional(op[3]) };
  return op[0] === 'cas'
    ? { cas: { ...fact, expected: fact.value, value: encode(op[4]) } }
    : { [op[0]]: fact };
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
