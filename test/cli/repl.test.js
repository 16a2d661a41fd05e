import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Interpreter } from '../../dist/src/cli/repl/interpreter.js';
import { Prompt } from '../../dist/src/cli/repl/prompt.js';
import { scriptOf } from '../../dist/src/cli/repl/script.js';
import { embedded, folder } from '../support/databases.js';
import { FROM_ZRH, lines, terminalOf, withFlights } from './run.js';

async function play(db, script) {
  const { terminal, out, err } = terminalOf();
  const failures = await new Interpreter(db, terminal, 'jsonl').runAll(
    scriptOf(Readable.from([Buffer.from(script, 'utf16le')])),
  );
  return { failures, stdout: out.text, stderr: err.text };
}

test('a script mixes rules, transactions and queries, and goes on after a failure', async () => {
  const { failures, stdout, stderr } = await play(
    await embedded(),
    `${';'.repeat(60)} The two rules add up.
     [(reach ?a ?b) [?a :flight ?b]]
     [(reach ?a ?c) (reach ?a ?b) ; ]
                    [?b :flight ?c]]
     [[:db/add "ZRH" :flight "LHR"] {:db/id "LHR" :flight "J]K"}]
     [:find ?x :where (rech ?x)]
     .formt csv
     .format csv
     .args ZRH
     {:find [?to] :in [$ ?from]
      :where [(reach ?from ?to)] :order-by [?to]}
     .exit
     [:db/add 1 :never 1]`,
  );
  expect(stdout).toBe(lines('{"tx":1}', '{"tx":2}', '{"tx":3}', '?to', 'J]K', 'LHR'));
  expect(stderr).toMatch(/rech.*did you mean \.format\?/s);
  expect(failures).toBe(2);
});

test('a rule that was registered elsewhere is replaced only on request', async () => {
  const db = await embedded();
  await withFlights(db);
  const direct = '[(reach ?a ?b) [?a :flight ?b]]';
  const { failures, stdout } = await play(
    db,
    lines(direct, FROM_ZRH, `.replace ${direct}`, FROM_ZRH, '[:find'),
  );
  expect([failures, stdout]).toEqual([2, lines('["JFK"]', '["LHR"]', '{"tx":3}', '["LHR"]')]);
});

test('.exit lets go of a pipe that is still open', async () => {
  const input = new PassThrough();
  input.write('.exit\n');
  await new Interpreter(await embedded(), terminalOf().terminal, 'jsonl').runAll(scriptOf(input));
  expect(input.destroyed).toBe(true);
});

test('Ctrl-C drops an entry or stops it, and whole entries are recalled the next time', async () => {
  const file = join(await folder(), 'history');
  vi.stubEnv('FACTFLOW_HISTORY', file).stubEnv('TERM', 'xterm');
  onTestFinished(() => vi.unstubAllEnvs());
  const start = () => {
    const input = new PassThrough();
    const entries = new Prompt(input, terminalOf({ columns: 80 }).terminal, 'default')[
      Symbol.asyncIterator
    ]();
    onTestFinished(() => entries.return());
    const type = async (...keys) => {
      const next = entries.next();
      for (const each of keys) await new Promise((resolve) => setImmediate(resolve, input.write(each)));
      return (await next).value;
    };
    return { input, type };
  };

  const { input, type } = start();
  const { text, signal } = await type('[:dropped\r', 'too\x03', '[:find ?a ; note\r', ':where [?a]]\r');
  expect(text).toBe('[:find ?a ; note\n:where [?a]]\n');
  input.write('\x03');
  await vi.waitFor(() => expect(signal.aborted).toBe(true));
  expect((await type('\x1b[A', '\r')).text).toBe('[:find ?a :where [?a]]\n');
  expect((await start().type('\x1b[A', '\r')).text).toBe('[:find ?a :where [?a]]\n');
  expect(await readFile(file, 'utf8')).toBe('[:find ?a :where [?a]]\n');
});
