// The other processes of the service suite. Each says when it is ready, and ends with its parent.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { Server, ServerCredentials } from '@grpc/grpc-js';
import { connect } from 'factflow/client';

export const ECHO = '/bench.Bare/Echo';

/** Milliseconds on a clock that all processes share. */
export const now = () => Number(process.hrtime.bigint()) / 1e6;

const COMPANIONS = {
  /** A gRPC server that does nothing but answer. */
  async echo() {
    const server = new Server({ 'grpc.enable_channelz': 0 });
    const answer = (call) => call.on('data', (bytes) => call.write(bytes)).on('end', () => call.end());
    server.register(ECHO, answer, Buffer.from, Buffer.from, 'bidi');
    const port = await promisify(server.bindAsync.bind(server))(
      '127.0.0.1:0',
      ServerCredentials.createInsecure(),
    );
    return `127.0.0.1:${port}`;
  },

  /** Asked for a number of updates, it answers with their rows and the times at which they came. */
  async subscriber(address, query) {
    const subscription = (await connect({ address })).subscribe(query);
    process.on('message', async (count) => {
      const arrivals = [];
      while (arrivals.length < count)
        arrivals.push({ rows: (await subscription.next()).value.added, time: now() });
      process.send(arrivals);
    });
    return (await subscription.next()).value.tx;
  },
};

const SELF = fileURLToPath(import.meta.url);

export async function withCompanion(args, action) {
  const child = fork(SELF, args);
  const reply = async () => (await once(child, 'message'))[0];
  try {
    return await action({ ready: await reply(), ask: (message) => child.send(message) && reply() });
  } finally {
    child.kill();
  }
}

if (process.argv[1] === SELF) {
  const [name, ...args] = process.argv.slice(2);
  process.on('disconnect', () => process.exit()).send(await COMPANIONS[name](...args));
}
