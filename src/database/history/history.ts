import type { Arrangements, Attribute } from '../../arrangements/index.js';
import { outOfRange } from '../query/commit-point.js';
import type { Archive, Persistent } from '../../values/index.js';
import {
  cellsFor,
  entriesOf,
  type Entry,
  type CommitHeader,
  type Moment,
  type Page,
  PageWriter,
  type Summary,
} from './page.js';
import type { Settings } from '../settings.js';

const PAGE_BYTES = 2 ** 18;

/**
 * The net changes of each retained commit, which time travel undoes. The log cannot serve for this: it holds the
 * requested operations, and not which facts were already present or were replaced.
 *
 * The pages cover consecutive commits up to the latest. A page is dropped whole once it falls outside the retention.
 */
export class History implements Persistent {
  readonly #settings: Settings;
  readonly #arrangements: Arrangements;
  #pages: Page[] = [];
  #writer: PageWriter | undefined;
  #pageBytes = 0;
  #recordedBytes = 0;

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
    if (retention === 0 || 4 * cellsFor(attributes) > retentionBytes) {
      this.#recordedBytes += retentionBytes;
      return this.clear();
    }
    const before = this.bytes;
    this.#writer ??= new PageWriter(header.tx, previous);
    this.#writer.add(header, attributes, this.#arrangements.dictionary);
    this.#recordedBytes += this.bytes - before;
    if (this.#writer.bytes > Math.min(PAGE_BYTES, retentionBytes / 8)) this.#finishPage();
    const pages = this.#pages;
    while (pages.length > 0 && (pages[0].time < header.time - retention || this.bytes > retentionBytes))
      this.#pageBytes -= pages.shift()!.bytes;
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
    const oldest = page ? (await entriesOf(page)).find(({ time }) => time >= horizon)!.tx - 1 : latest;
    if (tx < oldest)
      throw outOfRange(`transaction ${tx} is older than the retained history, which goes back to ${oldest}`);
  }

  /** The moment of commit `tx`, which must be older than the latest commit and must have passed `require`. */
  async momentOf(tx: number): Promise<Moment | undefined> {
    const page = this.#all().find(({ last }) => last > tx)!;
    return tx < page.first || !page.end ? page.start : (await entriesOf(page))[tx - page.first].moment;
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

  /** The commits after `tx` that `chosen` accepts, in order. Pages that `worthReading` rejects are not loaded. */
  async since(
    tx: number,
    worthReading: (page: Summary) => boolean,
    chosen: (entry: Entry) => boolean = () => true,
  ): Promise<Entry[]> {
    const entries: Entry[] = [];
    let bytes = 0;
    for (const page of this.#all()) {
      if (page.last <= tx || !worthReading(page)) continue;
      this.#arrangements.heapBudget.expect(page.bytes, (bytes += page.bytes));
      for (const entry of await entriesOf(page)) if (entry.tx > tx && chosen(entry)) entries.push(entry);
    }
    return entries;
  }

  persist(archive: Archive): void {
    this.#finishPage();
    this.#pages = [...archive.value('pages', this.#pages.slice())];
    this.#pageBytes = this.#pages.reduce((bytes, page) => bytes + page.bytes, 0);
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
