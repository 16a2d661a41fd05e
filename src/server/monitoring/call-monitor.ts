// Records the outcome of each call in the log and the metrics.
import { type ErrorCode, toDatabaseName } from '../../protocol/index.js';
import { fromRefusal, loadService } from '../../protocol/wire/index.js';
import type { ClientCall } from '../client-call.js';
import type { Failure, Log } from '../logging/log.js';
import type { Metrics } from './metrics.js';

export interface Monitors {
  readonly log?: Log;
  readonly metrics?: Metrics;
}

/** The failures that are the server's fault. */
const FAULTS: readonly ErrorCode[] = ['INTERNAL', 'UNKNOWN', 'DATA_LOSS'];
/** A cancellation this close to the deadline counts as a timeout, since the client's deadline passes first. */
const DEADLINE_SLACK_MS = 50;
/** The protobuf tag of `tx`. A `TransactStreamResponse` that starts with it is a commit, and need not be decoded. */
const COMMITTED = 0x08;

/** Wraps a call so that it reports to the log and the metrics. With neither, returns the call unwrapped. */
export function monitored(call: ClientCall, { log, metrics }: Monitors): ClientCall {
  if (!log && !metrics) return call;
  const [{ method }, began] = [call, performance.now()];
  // The bytes of a read stream are counted under the methods of its reads.
  const traffic = method === 'ReadStream' ? undefined : metrics;
  let isOpen = true;
  const end = (failure?: Failure): void => {
    if (!isOpen) return;
    isOpen = false;
    const [code, elapsed] = [failure?.code ?? ('OK' as const), performance.now() - began];
    metrics?.ended(method, code, elapsed / 1000);
    if (method === 'Transact') metrics?.transacted(code);
    if (!failure && !log?.isDebugging) return;
    const fields = { method, database: databaseOf(call), durationMs: Number(elapsed.toFixed(3)) };
    // Cancelling is how a client ends a subscription.
    if (!failure || code === 'CANCELLED') log?.debug('call ended', { ...fields, code });
    else report(log, 'call failed', failure, fields);
  };
  const answered = (response: Buffer): void => {
    const failure = refusalIn(response);
    metrics?.transacted(failure?.code ?? 'OK');
    if (failure) report(log, 'transaction refused', failure, { method, database: databaseOf(call) });
  };
  metrics?.began(method);
  call.onCancel(() => {
    const isLate = call.deadline - Date.now() < DEADLINE_SLACK_MS;
    end({ code: isLate ? 'DEADLINE_EXCEEDED' : 'CANCELLED' });
  });
  return {
    method,
    headers: call.headers,
    deadline: call.deadline,
    isCancelled: call.isCancelled,
    onCancel: call.onCancel,
    placed: call.placed,
    async receive() {
      const request = await call.receive();
      const count = ({ length }: Uint8Array): void => traffic?.received(method, length);
      // Pause the stream first, or adding a `data` listener would start it flowing.
      if (request instanceof Uint8Array) count(request);
      else request.pause().on('data', count);
      return request;
    },
    write(bytes, onTaken) {
      call.write(bytes, onTaken);
      traffic?.sent(method, bytes.length);
      if (method === 'TransactStream') answered(bytes);
    },
    finish(failure) {
      end(failure);
      call.finish(failure);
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

/** The call's database name, for the log. An invalid name is left out, since it could hold anything. */
function databaseOf({ headers }: ClientCall): string | undefined {
  try {
    return toDatabaseName(headers.database);
  } catch {
    return undefined;
  }
}
