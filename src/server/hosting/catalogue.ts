import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { databasesIn, folderOf, removeFolder, REPLICAS } from '../../database/durability/layout.js';
import { FactflowError, quote } from '../../protocol/index.js';
import type { Replica } from '../channel.js';

/** Where a server's databases are when they are not in memory. */
export interface Catalogue {
  readonly dir: string;
  /** Set if other servers have the same ones. */
  readonly replica?: Replica;
  /** Set while they cannot be reached. */
  readonly outage?: FactflowError;
  names(): Promise<string[]>;
  has(name: string): Promise<boolean>;
  /** Requires that this server has closed it. */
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
