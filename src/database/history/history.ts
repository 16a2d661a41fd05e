import type { Arrangements, Attribute } from '../../arrangements/index.js';
import { exhausted } from '../../protocol/index.js';
import { type Archive, type Persistent, TimeQueue } from '../../values/index.js';
import { outOfRange } from '../query/commit-point.js';
import { EVERY_ATTRIBUTE, type Footprint, isIn } from '../query/footprint.js';
import type { Settings } from '../settings.js';
import type { SchemaChange } from '../transactions/schema-change.js';
import {
  cellsFor,
  type CommitHeader,
  entriesOf,
  headersOf,
  type Moment,
  type Page,
  PageWriter,
} from './page.js';

const PAGE_BYTES = 2 ** 18;
/** While a read has pinned the history, it may grow to this size even if `retentionBytes` is less. */
const PINNED_BYTES = 2 ** 28;

/**
 * The net changes of each retained commit, which a read of the past undoes. The log cannot serve for this: it holds the
 * requested operations, and not which facts were already present or were replaced.
 *
 * The pages cover consecutive commits up to the latest. A page is dropped whole once it falls outside the retention,
 * unless a read still needs it.
 */
export class History implements Persistent {
  readonly #settings: Settings;
  readonly #arrangements: Arrangements;
  #pages: Page[] = [];
  #writer: PageWriter | undefined;
  #pageBytes = 0;
  #recordedBytes = 0;
  readonly #pins = new TimeQueue<() => void>();
  /** Upper bounds on the last commits that changed any attribute, and any rule. */
  #factsChangedAt = 0;
  #rulesChangedAt = 0;

  constructor(settings: Settings, arrangements: Arrangements) {
    this.#settings = settings;
    this.#arrangements = arrangements;
  }

  get bytes(): number {
    return this.#pageBytes + (this.#writer?.bytes ?? 0);
  }

  /** A counter that grows by 1 for each `retention` of time that passes, and for each `retentionBytes` recorded. */
  turnover(time: number): number {
    const { retention, retentionBytes } = this.#settings;
    return time / Math.max(retention, 1) + this.#recordedBytes / Math.max(retentionBytes, 1);
  }

  /** Appends a commit, whose attributes must be sealed. `previous` is the moment of the commit before it. */
  record(header: CommitHeader, attributes: readonly Attribute[], previous: Moment | undefined): void {
    const { retention, retentionBytes } = this.#settings;
    const isPinned = this.#pins.size > 0;
    const mostBytes = isPinned ? Math.max(retentionBytes, PINNED_BYTES) : retentionBytes;
    for (const attribute of attributes) attribute.changedAt = header.tx;
    if (attributes.length > 0) this.#factsChangedAt = header.tx;
    if (header.schemaChange?.after.rules) this.#rulesChangedAt = header.tx;
    if ((retention === 0 && !isPinned) || 4 * cellsFor(attributes) > mostBytes) {
      this.#recordedBytes += retentionBytes;
      return this.clear();
    }
    const before = this.bytes;
    this.#writer ??= new PageWriter(header.tx, previous);
    this.#writer.add(header, attributes, this.#arrangements.dictionary);
    this.#recordedBytes += this.bytes - before;
    if (this.#writer.bytes > Math.min(PAGE_BYTES, retentionBytes / 8)) this.#finishPage();
    for (let page; (page = this.#pages.at(0));) {
      const isOutside = page.time < header.time - retention || this.bytes > retentionBytes;
      if (page.last > this.#pins.earliest ? this.bytes <= mostBytes : !isOutside) break;
      this.#pageBytes -= this.#pages.shift()!.bytes;
    }
  }

  /** Keeps the commits after `tx`, until the returned function is called. */
  pin(tx: number): () => void {
    const unpin = (): void => this.#pins.delete(unpin);
    this.#pins.set(unpin, tx);
    return unpin;
  }

  /** Whether no rule, and no attribute of the footprint, can have changed after the commit `tx`. */
  isUnchangedSince(tx: number, footprint: Footprint): boolean {
    const changedAt = (name: string): number => this.#arrangements.attribute(name)?.changedAt ?? 0;
    const times = footprint === EVERY_ATTRIBUTE ? [this.#factsChangedAt] : Array.from(footprint, changedAt);
    return this.#rulesChangedAt <= tx && times.every((time) => time <= tx);
  }

  clear(): void {
    this.#pages = [];
    this.#writer = undefined;
    this.#pageBytes = 0;
  }

  /** Throws unless the state at `tx` can be rebuilt. The commit after `tx` must not be older than the time `horizon`. */
  async require(tx: number, latest: number, horizon: number): Promise<void> {
    if (tx > latest) throw outOfRange(`there is no transaction ${tx} yet: the latest is ${latest}`);
    if (tx === latest) return;
    const page = this.#all().find(({ time }) => time >= horizon);
    if (page && tx >= page.last) return;
    const oldest = page
      ? page.first + (await headersOf(page)).times.findIndex((time) => time >= horizon) - 1
      : latest;
    if (tx < oldest)
      throw outOfRange(`transaction ${tx} is older than the retained history, which goes back to ${oldest}`);
  }

  /** The moment of commit `tx`, which must be older than the latest commit and must have passed `require`. */
  async momentOf(tx: number): Promise<Moment | undefined> {
    const page = this.#all().find(({ last }) => last > tx)!;
    return tx < page.first || !page.end ? page.start : (await headersOf(page)).momentOf(tx);
  }

  /** The last commit at or before an event time. The latest commit must be after it. `horizon` is as in `require`. */
  async through(time: number, horizon: number): Promise<number> {
    const isLater = (moment: Moment | undefined): boolean => moment !== undefined && moment.at > time;
    const page = this.#all().find(({ end }) => isLater(end));
    const next =
      page && !isLater(page.start) && (await entriesOf(page)).find(({ moment }) => isLater(moment));
    if (next && next.time >= horizon) return next.tx - 1;
    throw outOfRange(`the event time ${time} is older than the retained history`);
  }

  /** Whether the history has all the commits after `tx`, however old. */
  reaches(tx: number, latest: number): boolean {
    return tx >= latest || (this.#pages.at(0)?.first ?? this.#writer?.first ?? Infinity) <= tx + 1;
  }

  /** The pages with the commits after `tx`. Given a footprint, only those that change it or the schema. */
  pagesSince(tx: number, latest: number, footprint?: Footprint): Page[] {
    const pages = this.#all().filter(({ last }) => last > tx);
    if (!this.reaches(tx, latest))
      throw exhausted('more has been committed during the read than the history can hold: try again');
    const isRelevant = ({ amends, attributes }: Page): boolean =>
      !footprint || amends || attributes.some((name) => isIn(footprint, name));
    return pages.filter(isRelevant);
  }

  /** The changes to rules after `tx`, among any other changes to the schema. */
  async ruleChangesSince(tx: number): Promise<SchemaChange[]> {
    if (this.#rulesChangedAt <= tx) return [];
    const pages = this.#all().filter(({ last, amends }) => last > tx && amends);
    return (await Promise.all(pages.map(headersOf))).flatMap(({ schemaChanges }) => schemaChanges(tx));
  }

  persist(archive: Archive): void {
    this.#finishPage();
    this.#pages = [...archive.value('pages', this.#pages.slice())];
    this.#pageBytes = this.#pages.reduce((bytes, page) => bytes + page.bytes, 0);
    if (!archive.loading) return;
    for (const { last, attributes, amends } of this.#pages) {
      for (const name of attributes)
        Object.assign(this.#arrangements.attribute(name) ?? {}, { changedAt: last });
      if (amends) this.#rulesChangedAt = last;
      this.#factsChangedAt = last;
    }
  }

  #all(): Page[] {
    return this.#writer ? [...this.#pages, this.#writer.toPage()] : this.#pages;
  }

  #finishPage(): void {
    if (!this.#writer) return;
    this.#pages.push(this.#writer.toPage());
    this.#pageBytes += this.#writer.bytes;
    this.#writer = undefined;
  }
}
