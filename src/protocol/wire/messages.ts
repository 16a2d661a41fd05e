// The messages of `proto/factflow/v1/factflow.proto`, as the loader gives them: 64-bit integers are decimal
// strings, a missing message is null, and the unset fields of a oneof are absent.
import type { DatabaseDescription, Stats, ViewDescription } from '../api.js';

export interface ValueMessage {
  integerValue?: string;
  doubleValue?: number;
  stringValue?: string;
  boolValue?: boolean;
  keywordValue?: string;
  instantValue?: string;
  uuidValue?: string;
  bytesValue?: Uint8Array;
  listValue?: { values: ValueMessage[] };
  mapValue?: { entries: Record<string, ValueMessage> };
}

export interface FactMessage {
  entity: ValueMessage | null;
  attribute: string;
  value: ValueMessage | null;
}

export interface OperationMessage {
  add?: FactMessage;
  retract?: FactMessage;
  retractEntity?: ValueMessage;
  cas?: FactMessage & { expected: ValueMessage | null };
  entity?: { entity: ValueMessage | null; attributes: Record<string, ValueMessage> };
}

export interface DictionaryMessage {
  types: number[];
  integers: string[];
  doubles: number[];
  strings: string[];
  blobs: Uint8Array[];
  items: number[];
}

export interface PackedOperations {
  dictionary: DictionaryMessage | null;
  kinds: number[];
  entities: number[];
  attributes: number[];
  values: number[];
}

export interface Operations {
  operations: OperationMessage[];
  packed: PackedOperations | null;
}

export interface RowMessage {
  values: ValueMessage[];
}

export interface PackedRows {
  dictionary: DictionaryMessage | null;
  columns: { cells: number[] }[];
}

export interface AttributeMessage {
  name: string;
  cardinality: number;
  type: number;
  unique: boolean;
  ttl: string;
}

export interface Refusal {
  code: number;
  message: string;
  reason: string;
  line?: number;
  column?: number;
  cursor?: string;
}

export interface CommitResponse {
  tx: string;
}

export interface TransactRequest extends Operations {
  id: string;
  idSeconds: number;
  resent: boolean;
  attempt: number;
}

export interface WriteRequest extends TransactRequest {
  writer: string;
  time: string;
}

export type AdvanceRequest = Record<'name' | 'time' | 'heard', string>;

export interface TransactStreamRequest extends WriteRequest {
  more: boolean;
  advance: AdvanceRequest | null;
}

export interface TransactStreamResponse {
  tx?: string;
  refusal?: Refusal;
  sequence?: string;
  report?: ReportMessage;
}

export interface WriterMessage extends Record<
  'name' | 'frontier' | 'lease' | 'waiting' | 'refusals' | 'heard',
  string
> {
  open: boolean;
  holding: boolean;
  refused: { time: string; sequence: string; refusal: Refusal }[];
}

export interface ReportMessage {
  tx: string;
  frontier: string;
  writer: WriterMessage;
}

/** What a query by text and one by a view's name have in common. */
export interface QueryFields {
  args: ValueMessage[];
  packed: boolean;
  asOf?: string;
  through?: string;
  /** Not for a view. */
  system?: boolean;
}

export interface QueryResponse {
  tx: string;
  columns: string[];
  rows: RowMessage[];
  packedRows: PackedRows | null;
  warnings: string[];
  more: boolean;
  frontier?: string;
}

export interface SubscribeFields {
  args: ValueMessage[];
  packed: boolean;
  progress: boolean;
  factorised: boolean;
  after: string;
  bookmarks: boolean;
  system?: boolean;
}

export interface SubscribeResponse {
  tx: string;
  cursor: string;
  snapshot: boolean;
  added: RowMessage[];
  removed: RowMessage[];
  packedAdded: PackedRows | null;
  packedRemoved: PackedRows | null;
  factors: { columns: number[] }[];
  warnings: string[];
  more: boolean;
  frontier?: string;
}

export interface ExplainResponse {
  tx: string;
  text: string;
  strata: { rules: string[] }[];
  operators: (Record<'name' | 'kind' | 'users' | 'rows' | 'work', string> &
    Record<'inputs' | 'details', string[]>)[];
}

export interface StepMessage {
  kind: string;
  name: string;
  values: ValueMessage[];
  clause: string;
  bindings: Record<string, ValueMessage>;
  premises: number[];
  omitted: string;
}

export interface WhyResponse {
  steps: StepMessage[];
  more: boolean;
}

/** The rows of a change, or of a part of one. */
export type ChangeFields = Pick<SubscribeResponse, 'added' | 'removed' | 'packedAdded' | 'packedRemoved'>;

export interface ReadStart {
  method: string;
  request: Uint8Array;
  timeout?: number;
  seen: string;
  authorization: string;
}

export interface RequestFrame {
  id: number;
  start?: ReadStart;
  acknowledge?: number;
  cancel?: boolean;
}

export interface ResponseFrame {
  id: number;
  response?: Buffer;
  end?: { refusal: Refusal | null };
}

/** Each RPC's request and response. */
export interface Methods {
  DefineAttributes: [{ attributes: AttributeMessage[] }, CommitResponse];
  RegisterRules: [{ text: string; replace: boolean }, CommitResponse];
  DropRules: [{ names: string[] }, CommitResponse];
  Transact: [TransactRequest, CommitResponse];
  TransactStream: [TransactStreamRequest, TransactStreamResponse];
  OpenWriter: [{ name: string; from?: string; lease: string }, { report: ReportMessage }];
  Write: [WriteRequest, { sequence: string }];
  AdvanceWriter: [AdvanceRequest, { report: ReportMessage }];
  CloseWriter: [{ name: string; heard: string }, { report: ReportMessage }];
  ListWriters: [object, { writers: WriterMessage[] }];
  Query: [QueryFields & { text: string }, QueryResponse];
  Subscribe: [SubscribeFields & { text: string }, SubscribeResponse];
  ReadStream: [{ frames: RequestFrame[] }, { frames: ResponseFrame[] }];
  CreateView: [{ name: string; text: string; noCheckpoint: boolean }, CommitResponse];
  DropView: [{ name: string }, CommitResponse];
  ListViews: [object, { views: Required<ViewDescription>[] }];
  QueryView: [QueryFields & { name: string }, { result: QueryResponse }];
  SubscribeView: [SubscribeFields & { name: string }, { update: SubscribeResponse }];
  Explain: [{ text?: string; view?: string; args: ValueMessage[] }, ExplainResponse];
  Why: [{ text: string; args: ValueMessage[]; row: ValueMessage[]; bindings?: number }, WhyResponse];
  Impact: [
    { facts: FactMessage[]; packed: boolean },
    ChangeFields & { tx: string; view: string; failure: string },
  ];
  Backup: [object, { data: Uint8Array }];
  ListDatabases: [object, { databases: DatabaseDescription[] }];
  DatabaseExists: [object, { exists: boolean }];
  DropDatabase: [object, object];
  Stats: [object, { [Name in keyof Stats]: string }];
}

export type RequestOf<Name extends keyof Methods> = Methods[Name][0];
export type ResponseOf<Name extends keyof Methods> = Methods[Name][1];
