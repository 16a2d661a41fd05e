// Names for the message types that `npm run build` generates from `proto/factflow/v1/factflow.proto`. They describe
// decoded messages: a 64-bit integer is a decimal string, a missing message is null, and an unset oneof is absent.
import type { FactflowServiceDefinition as Definition } from '../../../generated/factflow/v1/FactflowService.js';

export type { AttributeDefinition as AttributeMessage } from '../../../generated/factflow/v1/AttributeDefinition.js';
export type { Dictionary as DictionaryMessage } from '../../../generated/factflow/v1/Dictionary.js';
export type { Fact as FactMessage } from '../../../generated/factflow/v1/Fact.js';
export type { Operation as OperationMessage } from '../../../generated/factflow/v1/Operation.js';
export type { PackedOperations } from '../../../generated/factflow/v1/PackedOperations.js';
export type { PackedRows } from '../../../generated/factflow/v1/PackedRows.js';
export type { Refusal } from '../../../generated/factflow/v1/Refusal.js';
export type { Row as RowMessage } from '../../../generated/factflow/v1/Row.js';
export type { Value as ValueMessage } from '../../../generated/factflow/v1/Value.js';
export type { Writer as WriterMessage } from '../../../generated/factflow/v1/Writer.js';
export type { WriterReport as ReportMessage } from '../../../generated/factflow/v1/WriterReport.js';

export type RequestOf<Name extends keyof Definition> = ReturnType<Definition[Name]['requestDeserialize']>;
export type ResponseOf<Name extends keyof Definition> = ReturnType<Definition[Name]['responseDeserialize']>;
export type Methods = { [Name in keyof Definition]: [RequestOf<Name>, ResponseOf<Name>] };

export type TransactRequest = RequestOf<'Transact'>;
export type CommitResponse = ResponseOf<'Transact'>;
export type TransactStreamRequest = RequestOf<'TransactStream'>;
export type TransactStreamResponse = ResponseOf<'TransactStream'>;
export type WriteRequest = RequestOf<'Write'>;
export type AdvanceRequest = RequestOf<'AdvanceWriter'>;
export type QueryResponse = ResponseOf<'Query'>;
export type SubscribeResponse = ResponseOf<'Subscribe'>;
export type ExplainResponse = ResponseOf<'Explain'>;
export type WhyResponse = ResponseOf<'Why'>;
export type StepMessage = WhyResponse['steps'][number];
export type RequestFrame = RequestOf<'ReadStream'>['frames'][number];
export type ResponseFrame = ResponseOf<'ReadStream'>['frames'][number];
export type ReadStart = NonNullable<RequestFrame['start']>;

export type Operations = Pick<TransactRequest, 'operations' | 'packed'>;
export type ChangeFields = Pick<SubscribeResponse, 'added' | 'removed' | 'packedAdded' | 'packedRemoved'>;
/** The fields that a request by query text and a request by view name share. Only the former has `system`. */
export type QueryFields = Omit<RequestOf<'QueryView'>, 'name'> & { system?: boolean };
export type SubscribeFields = Omit<RequestOf<'SubscribeView'>, 'name'> & { system?: boolean };
