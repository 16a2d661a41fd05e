// A backup is one checkpoint as a file: a line that names the format, then the checkpoint's key-value entries.
import type { FileHandle } from 'node:fs/promises';
import { FactflowError, invalid } from '../protocol/index.js';
import { ByteReader, ByteWriter } from '../codec/bytes.js';
import { type Checkpoint, entriesOf, MANIFESTS } from './checkpoints.js';
import { verified, withChecksum } from '../codec/checksum.js';
import type { Entry, Store } from './store.js';

const [TITLE, FORMAT] = ['factflow backup ', '1\n'];
const LENGTH_BYTES = 4;

export async function* writeBackup(checkpoint: Checkpoint): AsyncIterable<Uint8Array> {
  yield Buffer.from(TITLE + FORMAT);
  for await (const [key, value] of entriesOf(checkpoint))
    yield new ByteWriter().bytes(withChecksum(new ByteWriter().text(key).bytes(value).finish())).finish();
}

/** Loads a backup into a store, which must be empty. `name` is the file's name in error messages. */
export async function loadBackup(file: FileHandle, name: string, store: Store): Promise<void> {
  for await (const entry of readBackup(file, name)) await store.write([entry]);
}

async function* readBackup(file: FileHandle, name: string): AsyncIterable<Entry> {
  const { size } = await file.stat();
  let position = 0;
  const damage = (what: string): FactflowError =>
    new FactflowError('DATA_LOSS', `the backup ${name} is damaged: ${what}`);
  const take = async (length: number): Promise<Buffer> => {
    if (position + length > size) throw damage('it ends too soon');
    const { buffer } = await file.read(Buffer.alloc(length), 0, length, position);
    position += length;
    return buffer;
  };
  if (size < TITLE.length || (await take(TITLE.length)).toString() !== TITLE)
    throw invalid(`${name} is not a file that "factflow backup" wrote`);
  if ((await take(FORMAT.length)).toString() !== FORMAT)
    throw new FactflowError(
      'FAILED_PRECONDITION',
      `the backup ${name} has a format that this version of factflow does not read`,
    );
  for (let key = ''; !key.startsWith(MANIFESTS);) {
    const start = position;
    const bytes = verified(await take((await take(LENGTH_BYTES)).readUInt32LE()));
    if (!bytes) throw damage(`the entry at byte ${start} fails its checksum`);
    const reader = new ByteReader(bytes);
    key = reader.text();
    yield [key, reader.view()];
  }
  if (position < size) throw damage('it goes on after its manifest');
}
