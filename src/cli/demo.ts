import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Command } from 'commander';
import type { Database, Op, Update } from '../../clients/typescript/index.js';
import { toEdn } from '../protocol/index.js';
import { packageFile } from '../protocol/package-root.js';

interface Scene {
  readonly title: string;
  /** The library in `rules/` whose sample facts the scene starts from. */
  readonly library: string;
  readonly query: string;
  readonly steps: readonly (readonly [story: string, ...ops: Op[]])[];
}

const SCENES: readonly Scene[] = [
  {
    title: 'Who may read which document? Groups nest, and folders pass their grants down.',
    library: 'access',
    query:
      '[:find ?user ?doc :where [?doc :resource/kind "document"] (can-read ?user ?doc) [?user :user/name]]',
    steps: [
      ['cara joins platform, which is part of engineering', ['add', 'cara', ':member/of', 'platform']],
      [
        'the roadmap moves to the finance folder',
        ['retract', 'roadmap', ':resource/parent', 'plans'],
        ['add', 'roadmap', ':resource/parent', 'ledgers'],
      ],
      ['platform leaves engineering', ['retract', 'platform', ':member/of', 'engineering']],
    ],
  },
  {
    title: 'Which accounts send money round in a ring of three?',
    library: 'fraud',
    query: '[:find ?a ?b ?c :where (ring-of-three ?a ?b ?c)]',
    steps: [
      [
        'acct-6 pays acct-4, which closes a second ring',
        {
          ':db/id': 'transfer-20',
          ':transfer/from': 'acct-6',
          ':transfer/to': 'acct-4',
          ':transfer/amount': 4700,
        },
      ],
      ['transfer-2 is reversed, which breaks the first', ['retractEntity', 'transfer-2']],
    ],
  },
];

export function defineDemo(command: Command): void {
  command.action(demo);
}

async function demo(): Promise<void> {
  const [{ startServer }, { connect }] = await Promise.all([
    import('../server/index.js'),
    import('../../clients/typescript/index.js'),
  ]);
  const dir = await mkdtemp(join(tmpdir(), 'factflow-demo-'));
  try {
    const server = await startServer({ dir, listen: '127.0.0.1:0' });
    try {
      console.log(`A server is listening on ${server.address}, with its log in a temporary folder.`);
      const db = await connect({ address: server.address });
      for (const scene of SCENES) await play(scene, db);
      await db.close();
    } finally {
      await server.stop();
    }
  } finally {
    await rm(dir, { recursive: true, force: true });
  }
}

async function play({ title, library, query, steps }: Scene, db: Database): Promise<void> {
  const read = (ending: string): Promise<string> =>
    readFile(packageFile(`rules/${library}${ending}`), 'utf8');
  console.log(
    `\n${title}\n\n  rules      rules/${library}.edn\n  facts      rules/${library}.facts.json\n  subscribe  ${query}`,
  );
  await db.registerRules(await read('.edn'));
  await db.transact(JSON.parse(await read('.facts.json')) as Op[]);
  const subscription = db.subscribe(query, { progress: true });
  show('the result so far', (await subscription.next()).value!);
  for (const [story, ...ops] of steps) {
    const began = performance.now();
    await db.transact(ops);
    const update = (await subscription.next()).value!;
    show(`${story} (durable and delivered in ${(performance.now() - began).toFixed(1)} ms)`, update);
  }
  await subscription.close();
}

function show(story: string, { tx, added, removed }: Update): void {
  console.log(`\n  tx ${tx}: ${story}`);
  for (const row of removed.map(toEdn).sort()) console.log(`    - ${row}`);
  for (const row of added.map(toEdn).sort()) console.log(`    + ${row}`);
}
