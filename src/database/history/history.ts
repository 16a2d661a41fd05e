import type { Arrangements, Attribute } from '../../arrangements/index.js';
import { outOfRange } from '../query/commit-point.js';
import type { Archive, Persistent } from '../../values/index.js';
import {
  cellsFor,
  entriesOf,
  type Entry,
  type Heading,
  type Moment,
  type Page,
  PageWriter,
  type Summary,
} from './page.js';
import type { Settings } from '../settings.js';

const PAGE_BYTES = 2 ** 18;

/**
 * What each retained commit changed, which is what going back in time needs. The log cannot say that: it holds what was
 * asked for, and not which facts were there already or were replaced.
 *
 * The pages have no gaps, and end at the last commit. Whole pages are dropped as they pass the retention.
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

  /** A measure that grows by one in the time, or with the commits, that the whole history takes to pass. */
  turnover(time: number): number {
    const { retention, retentionBytes } = this.#settings;
    return time / Math.max(retention, 1) + this.#recordedBytes / Math.max(retentionBytes, 1);
  }

  /** Requires that the attributes are sealed. `previous` is the moment of the commit before. */
  record(heading: Heading, attributes: readonly Attribute[], previous: Moment | undefined): void {
    const { retention, retentionBytes } = this.#settings;
    if (retention === 0 || 4 * cellsFor(attributes) > retentionBytes) {
      this.#recordedBytes += retentionBytes;
      return this.clear();
    }
    const before = this.bytes;
    (this.#writer ??= new PageWriter(heading.tx, previous)).add(
      heading,
      attributes,
      this.#arrangements.dictionary,
    );
    this.#recordedBytes += this.bytes - before;
    if (this.#writer.bytes > Math.min(PAGE_BYTES, retentionBytes / 8)) this.#turnPage();
    const pages = this.#pages;
    while (pages.length > 0 && (pages[0].time < heading.time - retention || this.bytes > retentionBytes))
      this.#pageBytes -= pages.shift()!.bytes;
  }

  clear(): void {
    this.#pages = [];
    this.#writer = undefined;
    this.#pageBytes = 0;
  }

  /** Refuses a commit that cannot be gone back to from `latest`. The one after it must not be older than `horizon`. */
  async require(tx: number, latest: number, horizon: number): Promise<void> {
    if (tx > latest) throw outOfRange(`there is no transaction ${tx} yet: the latest is ${latest}`);
    if (tx === latest) return;
    const page = this.#all().find(({ time }) => time >= horizon);
    if (page && tx >= page.last) return;
    const oldest = page ? (await entriesOf(page)).find(({ time }) => time >= horizon)!.tx - 1 : latest;
    if (tx < oldest)
      throw outOfRange(`transaction ${tx} is older than the retained history, which goes back to ${oldest}`);
  }

  /** That of a commit before the last, which `require` allows. */
  async momentOf(tx: number): Promise<Moment | undefined> {
    const page = this.#all().find(({ last }) => last > tx)!;
    return tx < page.first || !page.end ? page.start : (await entriesOf(page))[tx - page.first].moment;
  }

  /** The last commit that is not after an event time, which the latest must be. `horizon` is as for `require`. */
  async through(time: number, horizon: number): Promise<number> {
    const isLater = (moment: Moment | undefined): boolean => moment !== undefined && moment.at > time;
    const page = this.#all().find(({ end }) => isLater(end));
    const next =
      page && !isLater(page.start) && (await entriesOf(page)).find(({ moment }) => isLater(moment));
    if (next && next.time >= horizon) return next.tx - 1;
    throw outOfRange(`the event time ${time} is older than the retained history`);
  }

  /** The chosen commits after one, in order. Only the pages that are `worthReading` are read. */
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
    this.#turnPage();
    this.#pages = [...archive.value('pages', this.#pages.slice())];
    this.#pageBytes = this.#pages.reduce((bytes, page) => bytes + page.bytes, 0);
  }

  #all(): Page[] {
    return this.#writer ? [...this.#pages, this.#writer.toPage()] : this.#pages;
  }

  #turnPage(): void {
    if (!this.#writer) return;
    this.#pages.push(this.#writer.toPage());
    this.#pageBytes += this.#writer.bytes;
    this.#writer = undefined;
  }
}
