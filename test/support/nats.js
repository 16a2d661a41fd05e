import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { times } from './random.js';

// Debian installs nats-server where only root's PATH looks.
const env = { ...process.env, PATH: `${process.env.PATH}${delimiter}/usr/sbin` };

/** Whether the installed `nats-server` is of this version or a later one. */
export function hasNats(version) {
  const [installed] = /\d+\.\d+\.\d+/.exec(execFileSync('nats-server', ['--version'], { env }));
  return installed.localeCompare(version, 'en', { numeric: true }) >= 0;
}

/** Tries until an action gives something, for at most a minute. */
export async function eventually(action) {
  for (const deadline = Date.now() + 60_000; ; await sleep(100)) {
    try {
      const result = await action();
      if (result) return result;
      throw new Error(`it never came true: ${action}`);
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

export async function freePorts(count) {
  const holders = times(count, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(holders.map((holder) => once(holder, 'listening')));
  const ports = holders.map((holder) => holder.address().port);
  await Promise.all(holders.map((holder) => once(holder.close(), 'close')));
  return ports;
}

/** Real `nats-server` processes on loopback. The caller must stop them. */
export class NatsCluster {
  nodes = [];
  #dir;
  #connection;
  #prefixes = 0;

  /** `settings` is added to each configuration file, and `access` to the options of this one's own connection. */
  static async start(count = 3, { settings = '', access } = {}) {
    const cluster = new NatsCluster();
    await cluster.#start(count, settings, access).catch(async (error) => {
      await cluster.stop();
      throw error;
    });
    return cluster;
  }

  get servers() {
    return this.nodes.map(({ port }) => `127.0.0.1:${port}`);
  }

  /** For `--log`. */
  get url() {
    return this.servers.map((server) => `nats://${server}`).join();
  }

  /** The `nats` option of the servers of a new factflow cluster. */
  options() {
    return { servers: this.servers, prefix: `test-${this.#prefixes++}` };
  }

  /** What JetStream says of a database's log. */
  logOf(prefix, database) {
    return eventually(async () => {
      const names = await this.manager.streams.names(`${prefix}.log.*`).next();
      const name = names.find((each) => each.startsWith(`${prefix}_${database}_`));
      const info = await this.manager.streams.info(name);
      return (this.nodes.length === 1 || info.cluster.leader) && info;
    });
  }

  async kill(name) {
    const { child, exited } = this.nodes.find((node) => node.name === name);
    child?.kill('SIGKILL');
    await exited;
  }

  /** Requires that it is down. */
  wipe(name) {
    return rm(join(this.#dir, name), { recursive: true });
  }

  async revive(name) {
    const node = this.nodes.find((each) => each.name === name);
    node.child = spawn('nats-server', ['--config', node.config], { stdio: 'ignore', env });
    await once(node.child, 'spawn');
    node.exited = once(node.child, 'exit');
  }

  async stop() {
    await this.#connection?.close();
    await Promise.all(this.nodes.map(({ name }) => this.kill(name)));
    await rm(this.#dir, { recursive: true, force: true });
  }

  async #start(count, settings, access) {
    this.#dir = await mkdtemp(join(tmpdir(), 'factflow-nats-'));
    const ports = await freePorts(2 * count);
    const routes = ports.slice(count).map((port) => `"nats://127.0.0.1:${port}"`);
    for (let i = 0; i < count; i++) {
      const node = { name: `nats-${i}`, port: ports[i], config: join(this.#dir, `${i}.conf`) };
      const lines = [
        `server_name: ${node.name}`,
        `listen: "127.0.0.1:${node.port}"`,
        `jetstream { store_dir: ${JSON.stringify(join(this.#dir, node.name))} }`,
        count > 1
          ? `cluster { name: test, listen: "127.0.0.1:${ports[count + i]}", routes: [${routes}] }`
          : '',
        settings,
      ];
      await writeFile(node.config, lines.join('\n'));
      this.nodes.push(node);
      await this.revive(node.name);
    }
    const options = { servers: this.servers, maxReconnectAttempts: -1, reconnectTimeWait: 100, ...access };
    this.#connection = await eventually(() => connect(options));
    this.manager = await eventually(() => jetstreamManager(this.#connection, { timeout: 1000 }));
  }
}
