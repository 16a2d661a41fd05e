import { keyword } from 'factflow';
import { afterEach, expect, test, vi } from 'vitest';
import { SourceWriter } from '../../dist/src/dataflow/kernel/source-writer.js';
import { Copy, sorted } from '../support/copy.js';
import { embedded } from '../support/databases.js';

afterEach(() => vi.unstubAllGlobals().restoreAllMocks());

test('joins are compiled, and no text of a query or a fact reaches their source', async () => {
  const sources = [];
  const construct = (target, args) => (sources.push(args.join('\n')), new target(...args));
  vi.stubGlobal('Function', new Proxy(Function, { construct }));

  // Joins of a shape that has been compiled before do not reach `Function` again.
  const written = vi.spyOn(SourceWriter.prototype, 'kernelSource');

  const hostile = '"+`${globalThis.MARK=1}`+\'*/ MARK\n';
  const db = await embedded();
  await db.registerRules(
    `[(MARK-rule ?MARK ?v) [?MARK :MARK/*a'b ?v]] [(MARK-rule ?MARK 918273) (MARK-rule _ ?MARK)]`,
  );
  const copy = await Copy.of(
    db,
    `[:find ?MARK ?s (count ?k) :in $ ?given
      :where (MARK-rule ?MARK ${JSON.stringify(hostile)}) [?MARK ?k ?given] [(str ?MARK "MARK") ?s]
             [(!= ?s :MARK)] (not [?MARK :constructor "__proto__"])]`,
    { args: [keyword('MARK')] },
  );
  const commit = db.transact([{ ':db/id': hostile, ":MARK/*a'b": hostile, ':__proto__': keyword('MARK') }]);

  expect(await copy.after(commit)).toEqual(sorted([[hostile, `${hostile}MARK`, 1]]));
  sources.push(...written.mock.results.map(({ value }) => value.source));
  expect(sources.length).toBeGreaterThan(3);
  for (const source of sources) {
    expect(source).toMatch(/for \(let /);
    expect(source.replace("'use strict'", '')).not.toMatch(/MARK|918273|proto|["'`]/);
  }
});
