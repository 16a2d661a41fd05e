// The entry point of a thread that hosts forks. It runs each call on the object that the call names, and answers it.
import { parentPort } from 'node:worker_threads';
import { cancelled } from '../protocol/index.js';
import { Channel, type Request, type Response, toFailure } from './forks/channel.js';
import { Fork } from './forks/fork.js';
import type { Snapshot } from './forks/snapshot.js';
import { TentativeFork } from './tentative-fork.js';

const CLASSES = { Fork, TentativeFork };

/** Each object, with the work and the memory that have been reported for it. */
const hosted = new Map<number, { readonly object: Fork | TentativeFork; work: number; bytes: number }>();

const channel = new Channel<Response, Request>(parentPort!, (request, data) => void answer(request, data));
void channel.send({ call: 0, work: 0, bytes: 0 }, undefined);

async function answer(request: Request, data: Promise<unknown>): Promise<void> {
  const respond = (failure?: unknown): Response => ({
    call: request.call,
    ...progressOf(request.object),
    failure: failure === undefined ? undefined : toFailure(failure),
  });
  try {
    const result = await run(request, await data);
    await channel.send(respond(), result);
  } catch (error) {
    await channel.send(respond(error), undefined);
  }
  if (request.method === 'close') hosted.delete(request.object);
}

function run({ object: id, method, cancellation }: Request, data: unknown): unknown {
  if (!cancellation) return hosted.get(id)!.object.run(method, data);
  const interrupt = (): void => {
    if (Atomics.load(cancellation, 0) !== 0) throw cancelled();
  };
  const object = new CLASSES[method as keyof typeof CLASSES](data as Snapshot, interrupt);
  return void hosted.set(id, { object, work: 0, bytes: 0 });
}

function progressOf(id: number): Pick<Response, 'work' | 'bytes'> {
  const known = hosted.get(id);
  if (!known) return { work: 0, bytes: 0 };
  const { work, bytes } = known;
  [known.work, known.bytes] = [known.object.meter.work, Math.max(bytes, known.object.bytes)];
  return { work: known.work - work, bytes: known.bytes - bytes };
}
