import { existsSync } from 'node:fs';
import { databasesIn, folderOf, removeFolder } from '../database/layout.js';
import type { FactflowError } from '../protocol/index.js';
import type { Replica } from './channel.js';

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
  return {
    dir,
    names: () => databasesIn(dir),
    has: (name) => Promise.resolve(existsSync(folderOf(dir, name))),
    remove: (name) => removeFolder(folderOf(dir, name)),
  };
}
