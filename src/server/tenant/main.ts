// A thread that runs one database, or several if the server has more than it has threads.
import { parentPort, workerData } from 'node:worker_threads';
import { Core, openCore, placeholderLogId, type ServerSettings, toSettings } from '../../database/index.js';
import { stopping } from '../../protocol/index.js';
import { OpenCalls, toRefusal } from '../../protocol/wire/index.js';
import {
  type Batch,
  Signals,
  type FromTenant,
  isAwaited,
  Outgoing,
  type Posted,
  type ToTenant,
  unpack,
} from '../channel.js';
import { divertWarnings } from '../logging/warnings.js';
import { Call } from './call.js';
import { HANDLERS } from './handlers.js';

interface Hosted {
  readonly core: Core;
  readonly release?: () => Promise<void>;
}

interface OpenCall {
  readonly call: Call;
  readonly host: Hosted | undefined;
  /** Resolves when the call has ended. */
  readonly finished: Promise<void>;
}

/** How long calls may take to send their last responses after their database has closed. */
const GRACE_MS = 500;
const ENDLESS = ['TransactStream', 'Subscribe', 'SubscribeView'];

const post = (posted: Posted): void => parentPort!.postMessage(posted);
const outgoing = new Outgoing<FromTenant>(parentPort!);
const link = { outgoing, signals: new Signals(workerData as Float64Array) };
const hosted = new Map<string, Hosted>();
const calls = new OpenCalls<OpenCall>();
let received = 0;

divertWarnings((warning) => post({ warning }));

parentPort!.on('message', (batch: Batch<ToTenant>) => {
  for (const message of unpack(batch)) {
    if (isAwaited(message)) received++;
    if (message.kind === 'open') void finish(message.call, open(message));
    else if (message.kind === 'open placeholder') void finish(message.call, openPlaceholder(message));
    else if (message.kind === 'close') void finish(message.call, close(message.database));
    else if (message.kind === 'start') start(message);
    else calls.get(message.call)?.call.receive(message);
  }
});

async function finish(call: number, done: Promise<void>): Promise<void> {
  try {
    await done;
    outgoing.send({ kind: 'finish', call });
  } catch (error) {
    outgoing.send({ kind: 'finish', call, refusal: toRefusal(error) });
  }
  calls.delete(call);
}

function settingsOf(database: string): ServerSettings {
  const shutdown = (): void => {
    if (link.signals.isStopping) throw stopping();
  };
  const hasCallers = (): boolean => link.signals.posted > received;
  return { shutdown, hasCallers, placeholderLogId: placeholderLogId(database) };
}

async function open({ database: name, options, replica }: ToTenant & { kind: 'open' }): Promise<void> {
  // `post` bypasses the batched responses, so clients learn of the loss first and resend the calls that were refused.
  const lose = (failure: Error): void =>
    void (hosted.get(name) === host && post({ lost: name, refusal: toRefusal(failure) }));
  const host: Hosted = replica
    ? await (await import('./replicas.js')).openReplica(options, replica, settingsOf(name), lose)
    : { core: await openCore(options, settingsOf(name)) };
  hosted.set(name, host);
}

function openPlaceholder({
  database: key,
  name,
  limits,
}: ToTenant & { kind: 'open placeholder' }): Promise<void> {
  const settings = { ...toSettings({ limits, workers: 1 }, false), ...settingsOf(name) };
  hosted.set(key, { core: Core.inMemory(settings, settings.placeholderLogId) });
  return Promise.resolve();
}

async function close(name: string): Promise<void> {
  const host = hosted.get(name)!;
  hosted.delete(name);
  const open = (): OpenCall[] => [...calls].filter((each) => each.host === host);
  for (const { call } of open()) call.stopReading();
  await host.core.close().finally(host.release);
  const timer = setTimeout(() => open().forEach(({ call }) => call.cancel()), GRACE_MS);
  await Promise.all(open().map(({ finished }) => finished)).finally(() => clearTimeout(timer));
}

function start(message: ToTenant & { kind: 'start' }): void {
  const host = hosted.get(message.database);
  const call = new Call(message, link);
  calls.add(message.call, { call, host, finished: finish(message.call, handle(call, message, host)) });
}

async function handle(
  call: Call,
  { method, seen }: ToTenant & { kind: 'start' },
  host?: Hosted,
): Promise<void> {
  if (host && seen) host.core.expect(seen);
  if (host) await HANDLERS[method](call as never, host.core);
  // Fail a stream that was cut off by its database closing, or the client would think that the stream was complete.
  if (!host || call.cancelled || (call.isCutShort && ENDLESS.includes(method))) throw stopping();
}
