// Tells the log and the metrics what becomes of each call.
import type { Metadata, ServerUnaryCall } from '@grpc/grpc-js';
import { type ErrorCode, toDatabaseName } from '../../protocol/index.js';
import { DATABASE_KEY, fromRefusal, loadService, type Methods } from '../../protocol/wire/index.js';
import type { Peer } from '../relay.js';
import type { Failure, Log } from './log.js';
import type { Metrics } from './metrics.js';

export interface Monitors {
  readonly log?: Log;
  readonly metrics?: Metrics;
}

type Call = Pick<ServerUnaryCall<unknown, unknown>, 'metadata' | 'getDeadline'>;

/** The failures that are the server's fault. */
const FAULTS: readonly ErrorCode[] = ['INTERNAL', 'UNKNOWN', 'DATA_LOSS'];
/** A client cancels at its deadline, which comes before the server's copy by the time that the call took to arrive. */
const DEADLINE_SLACK_MS = 50;
/** The key of `tx` in a `TransactStreamResponse`, by which a commit is known without decoding it. */
const COMMITTED = 0x08;

/** The same peer, watched. Without monitors it costs nothing. */
export function watched(peer: Peer, method: keyof Methods, call: Call, { log, metrics }: Monitors): Peer {
  if (!log && !metrics) return peer;
  const began = performance.now();
  let isOpen = true;
  const end = (failure?: Failure): void => {
    if (!isOpen) return;
    isOpen = false;
    const [code, elapsed] = [failure?.code ?? ('OK' as const), performance.now() - began];
    metrics?.ended(method, code, elapsed / 1000);
    if (method === 'Transact') metrics?.transacted(code);
    const fields = { method, database: databaseOf(call.metadata), durationMs: Number(elapsed.toFixed(3)) };
    // Cancelling is how a client ends a subscription.
    if (!failure || code === 'CANCELLED') log?.debug('call ended', { ...fields, code });
    else report(log, 'call failed', failure, fields);
  };
  const answered = (response: Buffer): void => {
    const failure = refusalIn(response);
    metrics?.transacted(failure?.code ?? 'OK');
    if (failure) report(log, 'transaction refused', failure, { method, database: databaseOf(call.metadata) });
  };
  metrics?.began(method);
  peer.onCancel(() => {
    const isLate = Number(call.getDeadline()) - Date.now() < DEADLINE_SLACK_MS;
    end({ code: isLate ? 'DEADLINE_EXCEEDED' : 'CANCELLED' });
  });
  return {
    ...peer,
    write(bytes, sent) {
      peer.write(bytes, sent);
      metrics?.sent(method, bytes.length);
      if (method === 'TransactStream') answered(bytes);
    },
    finish(failure) {
      end(failure);
      peer.finish(failure);
    },
  };
}

function report(
  log: Log | undefined,
  message: string,
  failure: Failure,
  fields: Parameters<Log['error']>[2],
): void {
  const { code, reason } = failure;
  if (FAULTS.includes(code) || reason === 'WRITE_FAILED') log?.error(message, failure, fields);
  else log?.warn(message, { ...fields, code, reason });
}

function refusalIn(response: Buffer): Failure | undefined {
  if (response[0] === COMMITTED) return undefined;
  const { refusal } = loadService().TransactStream.responseDeserialize(response);
  return refusal ? fromRefusal(refusal) : undefined;
}

/** A header that is not a name could hold anything. */
function databaseOf(metadata: Metadata): string | undefined {
  try {
    return toDatabaseName(metadata.get(DATABASE_KEY)[0]);
  } catch {
    return undefined;
  }
}
