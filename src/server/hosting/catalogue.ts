import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { databasesIn, folderOf, removeFolder, REPLICAS } from '../../database/durability/layout.js';
import { FactflowError, quote } from '../../protocol/index.js';
import type { Replica } from '../channel.js';

/** The databases that a server has in durable storage: in its folder, or in a cluster's shared log. */
export interface Catalogue {
  readonly dir: string;
  /** Set if the databases are shared with the other servers of a cluster. */
  readonly replica?: Replica;
  /** Set while the shared log cannot be reached. */
  readonly outage?: FactflowError;
  names(): Promise<string[]>;
  has(name: string): Promise<boolean>;
  /** Deletes a database, which this server must have closed already. */
  remove(name: string): Promise<void>;
}

export function catalogueIn(dir: string): Catalogue {
  if (existsSync(join(dir, REPLICAS)) && !existsSync(folderOf(dir, '')))
    throw new FactflowError(
      'FAILED_PRECONDITION',
      `${quote(dir)} belongs to a server of a cluster: give --log, or another --dir`,
    );
  return {
    dir,
    names: () => databasesIn(dir),
    has: (name) => Promise.resolve(existsSync(folderOf(dir, name))),
    remove: (name) => removeFolder(folderOf(dir, name)),
  };
}
