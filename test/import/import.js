import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { importFile } from '../../dist/src/import/importer.js';

export function file(name, content) {
  const folder = mkdtempSync(join(tmpdir(), 'factflow-import-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

/** The summary of an import, with the facts that it sent. */
export async function imported(name, content, options = {}) {
  const facts = [];
  const transact = async (ops) => ops.forEach(([, ...fact]) => facts.push(fact));
  return { ...(await importFile(file(name, content), options, { transact })), facts };
}
