// The remote client. It loads neither the engine nor LevelDB.
export type {
  Argument,
  AttributeDefinition,
  AttributeType,
  Commit,
  Database,
  DatabaseDescription,
  Datum,
  DatumMap,
  Entity,
  ErrorCode,
  ErrorReason,
  Op,
  QueryOptions,
  QueryResult,
  RegisterOptions,
  RemoteDatabase,
  Row,
  Stats,
  SubscribeOptions,
  Subscription,
  TransactOptions,
  Update,
  Value,
  ViewDescription,
  ViewOptions,
} from '../../src/protocol/index.js';
export { FactflowError, Keyword, keyword, Uuid, uuid } from '../../src/protocol/index.js';
export { FactorisedResult } from './factorised.js';
export type { ConnectOptions, TlsOptions } from './options.js';
export { connect } from './remote.js';
