// A history page holds the net changes of consecutive commits. It has its own table of values, so it keeps no
// dictionary entry alive, and can be evicted from memory once a checkpoint has stored it.
import { type Attribute, ENTITY, type IntList, VALUE } from '../../arrangements/index.js';
import { type Datum, REFERENCE, weigh } from '../../protocol/index.js';
import { Block, decodeData, encodeData } from '../../codec/index.js';
import type { Dictionary } from '../../values/index.js';
import type { SchemaChange } from '../transactions/schema-change.js';

/** The facts that a commit removed from and added to one attribute. Each fact is two cells: entity and value. */
export interface Change {
  readonly attribute: string;
  readonly removed: Int32Array;
  readonly added: Int32Array;
}

/** A commit's position in event time. Commits made before the first writer was opened have none. */
export interface Moment {
  /** The event time of the commit. */
  readonly at: number;
  /** The frontier after the commit: every event before this time has been applied. */
  readonly frontier: number;
}

/** A commit, and its position in event time. */
export interface Position {
  readonly tx: number;
  readonly moment: Moment | undefined;
}

/** What the history keeps of a commit, apart from its facts. `time` is the wall-clock time in its log record. */
export interface CommitHeader {
  readonly tx: number;
  readonly time: number;
  readonly moment?: Moment;
  readonly schemaChange?: SchemaChange;
}

export interface Entry extends CommitHeader {
  readonly changes: readonly Change[];
  /** The table that the changes' cells refer to. */
  readonly values: readonly Datum[];
}

interface Content {
  readonly times: readonly number[];
  /** For each commit, its number of changes. For each change: attribute index, removed count, added count, facts. */
  readonly cells: Int32Array;
  readonly values: readonly Datum[];
  /** The schema changes, each with the index of its commit in the page. */
  readonly amendments: readonly (readonly [number, SchemaChange])[];
  /** `at` and `frontier` for each commit, starting with the first commit that has a moment. */
  readonly moments?: readonly number[];
}

/** The metadata of a page, which stays in memory. The page holds the commits from `first` to `last`. */
export interface Summary {
  readonly first: number;
  readonly last: number;
  /** The wall-clock time of the page's last commit. */
  readonly time: number;
  readonly bytes: number;
  readonly attributes: readonly string[];
  /** Whether any commit in the page changed the schema. */
  readonly amends: boolean;
  /** `start` is the moment of the commit before the page, and `end` is that of the page's last commit. */
  readonly start?: Moment;
  readonly end?: Moment;
}

export interface Page extends Summary {
  readonly block: Block<Content>;
}

const MAX_RECENT = 2 ** 13;

export class PageWriter {
  readonly first: number;
  bytes = 0;
  readonly #times: number[] = [];
  #cells = new Int32Array(256);
  #length = 0;
  readonly #values: Datum[] = [];
  /** Pairs of a dictionary cell and the page's cell for it, so that a repeated value is mostly stored once. */
  #recent = new Int32Array(0);
  /** The dictionary's number of sweeps when `#recent` was last emptied. */
  #sweeps = 0;
  readonly #schemaChanges: [number, SchemaChange][] = [];
  readonly #attributes = new Map<string, number>();
  readonly #moments: number[] = [];
  readonly #start: Moment | undefined;
  #end: Moment | undefined;
  /** The result of `toPage`, until another commit is added. */
  #page: Page | undefined;

  constructor(first: number, start: Moment | undefined) {
    this.first = first;
    this.#start = start;
  }

  /** Adds the next commit, whose attributes are sealed. */
  add(
    { time, moment, schemaChange }: CommitHeader,
    attributes: readonly Attribute[],
    dictionary: Dictionary,
  ): void {
    const length = cellsFor(attributes);
    this.#page = undefined;
    if (this.#length + length > this.#cells.length) {
      const grown = new Int32Array(Math.max(this.#length + length, 2 * this.#cells.length));
      grown.set(this.#cells);
      this.#cells = grown;
    }
    const places = Math.min(MAX_RECENT, 2 ** Math.ceil(Math.log2(this.#length + length)));
    if (this.#sweeps !== dictionary.sweeps || this.#recent.length < 2 * places)
      this.#recent = new Int32Array(2 * places);
    this.#sweeps = dictionary.sweeps;
    this.#cells[this.#length++] = attributes.length;
    for (const attribute of attributes) {
      const { name, facts } = attribute;
      if (!this.#attributes.has(name)) this.#attributes.set(name, this.#attributes.size);
      this.#cells[this.#length++] = this.#attributes.get(name)!;
      this.#cells[this.#length++] = facts.leaving.length;
      this.#cells[this.#length++] = facts.entering.length;
      this.#addFacts(attribute, facts.leaving, dictionary);
      this.#addFacts(attribute, facts.entering, dictionary);
    }
    if (schemaChange) this.#schemaChanges.push([this.#times.length, schemaChange]);
    this.#times.push(time);
    if (moment) this.#moments.push(moment.at, moment.frontier);
    this.#end = moment;
    this.bytes += (moment ? 24 : 8) + 4 * length + (schemaChange ? JSON.stringify(schemaChange).length : 0);
  }

  /** Copies the commits added so far into an immutable page. */
  toPage(): Page {
    if (this.#page) return this.#page;
    const content = {
      times: [...this.#times],
      cells: this.#cells.slice(0, this.#length),
      values: [...this.#values],
      amendments: [...this.#schemaChanges],
      moments: [...this.#moments],
    };
    return (this.#page = {
      first: this.first,
      last: this.first + this.#times.length - 1,
      time: this.#times[this.#times.length - 1],
      bytes: this.bytes,
      attributes: [...this.#attributes.keys()],
      amends: this.#schemaChanges.length > 0,
      start: this.#start,
      end: this.#end,
      block: Block.of<Content>(content, encodeData),
    });
  }

  #addFacts({ facts }: Attribute, { items, length }: IntList, dictionary: Dictionary): void {
    for (let i = 0; i < length; i++) {
      for (let column = ENTITY; column <= VALUE; column++) {
        const cell = facts.cell(items[i], column);
        this.#cells[this.#length++] = cell < REFERENCE ? cell : this.#refer(cell, dictionary);
      }
    }
  }

  /** The page's own cell for a cell of the dictionary. */
  #refer(cell: number, dictionary: Dictionary): number {
    const [recent, place] = [this.#recent, 2 * (cell & (this.#recent.length / 2 - 1))];
    if (recent[place] === cell) return recent[place + 1];
    const datum = dictionary.decode(cell);
    this.bytes += weigh(datum);
    recent[place] = cell;
    return (recent[place + 1] = REFERENCE + this.#values.push(datum) - 1);
  }
}

/** The number of cells that a commit to these attributes takes in a page. */
export function cellsFor(attributes: readonly Attribute[]): number {
  let cells = 1;
  for (const { facts } of attributes) cells += 3 + 2 * (facts.leaving.length + facts.entering.length);
  return cells;
}

/** A page as another thread needs it. The content is still encoded if the page has been evicted from memory. */
export interface PageContent extends Pick<Summary, 'first' | 'attributes' | 'bytes'> {
  readonly content: Content | Uint8Array;
}

export async function contentOf({ first, attributes, bytes, block }: Page): Promise<PageContent> {
  return { first, attributes, bytes, content: await block.contentOrBytes() };
}

function decodeContent(bytes: Uint8Array): Content {
  return decodeData(bytes) as Content;
}

/** The commits of a page without their facts, which takes no time in proportion to the page. */
export async function headersOf({ first, block }: Page): Promise<{
  times: readonly number[];
  schemaChanges: (after: number) => SchemaChange[];
  momentOf: (tx: number) => Moment | undefined;
}> {
  const content = await block.content(decodeContent);
  return {
    times: content.times,
    schemaChanges: (after) =>
      content.amendments.flatMap(([place, change]) => (first + place > after ? change : [])),
    momentOf: (tx) => momentAt(content, tx - first),
  };
}

function momentAt({ times, moments = [] }: Content, place: number): Moment | undefined {
  const pair = moments.length - 2 * (times.length - place);
  return pair < 0 ? undefined : { at: moments[pair], frontier: moments[pair + 1] };
}

export async function entriesOf(page: Page): Promise<Entry[]> {
  return entriesIn({ ...page, content: await page.block.content(decodeContent) });
}

export function entriesIn({ first, attributes, content: given }: PageContent): Entry[] {
  const content = given instanceof Uint8Array ? decodeContent(given) : given;
  const { times, cells, values, amendments } = content;
  const schemaChanges = new Map(amendments);
  let at = 0;
  const facts = (count: number): Int32Array => cells.subarray(at, (at += 2 * count));
  return times.map((time, place) => {
    const changes = Array.from({ length: cells[at++] }, () => {
      const [attribute, removed, added] = [cells[at++], cells[at++], cells[at++]];
      return { attribute: attributes[attribute], removed: facts(removed), added: facts(added) };
    });
    const moment = momentAt(content, place);
    return { tx: first + place, time, moment, changes, values, schemaChange: schemaChanges.get(place) };
  });
}
