import { closed, type QueryRequest, type QueryResult, type Row } from '../../src/protocol/index.js';
import {
  decodeFrontier,
  decodeRows,
  encodeOperations,
  encodeValue,
  type QueryResponse,
} from '../../src/protocol/wire/index.js';
import type { Connection } from './connection.js';
import { withRetries } from './failover.js';
import { type Messages, required, unwrapped } from './responses.js';
import type { Servers } from './servers.js';

/** One query, which is retried until it is answered, its deadline has passed or it is cancelled. */
export class RemoteQuery {
  readonly #ask: () => Promise<QueryResult>;
  #request: QueryRequest;
  #onPlaced: (() => void) | undefined;
  readonly #deadline: number;
  #responses: Messages<QueryResponse> | undefined;
  #cancelled = false;

  constructor(servers: Servers, request: QueryRequest) {
    this.#request = request;
    this.#deadline = Date.now() + (request.timeout ?? Infinity);
    this.#ask = withRetries(servers, (connection) => this.#attempt(connection), {
      isWanted: () => !this.#cancelled && Date.now() < this.#deadline,
      isLongPoll: request.through !== undefined,
    });
  }

  ask(onPlaced?: () => void): Promise<QueryResult> {
    this.#onPlaced = onPlaced;
    return this.#ask();
  }

  /** Makes the query fail with the error of a call on a closed database. */
  cancel(): void {
    this.#cancelled = true;
    void this.#responses?.cancel();
  }

  async #attempt(connection: Connection): Promise<QueryResult> {
    if (this.#cancelled) throw closed();
    const responses = (this.#responses = this.#call(connection));
    const rows: Row[] = [];
    try {
      for (;;) {
        const chunk = await required(responses);
        decodeRows(chunk.packedRows, rows);
        const { tx, columns, warnings, more } = chunk;
        if (!more) return Object.assign({ tx: Number(tx), columns, rows, warnings }, decodeFrontier(chunk));
      }
    } catch (error) {
      throw this.#cancelled ? closed() : error;
    }
  }

  #call(connection: Connection): Messages<QueryResponse> {
    const { source, args, asOf, through, with: batch, tentative, system } = this.#request;
    const fields = {
      args: args.map(encodeValue),
      packed: true,
      asOf: asOf?.toString(),
      through: through?.toString(),
      whatIf: batch ? encodeOperations(batch) : [],
      tentative,
      system,
    };
    // Later writes may now commit, so a retry must ask for the same commit.
    const onPlaced = (tx: number): void => {
      if (through === undefined && !tentative && !system)
        this.#request = { ...this.#request, asOf: asOf ?? tx };
      this.#onPlaced?.();
    };
    const options = { deadline: this.#deadline, onPlaced };
    return 'text' in source
      ? connection.read('Query', Object.assign(fields, source), options)
      : unwrapped(
          connection.read('QueryView', Object.assign(fields, { name: source.view }), options),
          ({ result }) => result!,
        );
  }
}
