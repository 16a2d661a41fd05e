const [MIN_PLACES, MAX_PLACES] = [2 ** 6, 2 ** 18];
/** A longer string is not cached, which keeps a full cache under 25 MB. */
export const MAX_CACHED_LENGTH = 32;

/** Recently decoded strings, by their ids in the dictionary. Each id has one place, which it shares with others. */
export class StringCache {
  #ids = new Int32Array(MIN_PLACES).fill(-1);
  #strings = new Array<string>(MIN_PLACES).fill('');
  #misses = 0;

  get(id: number): string | undefined {
    const place = id & (this.#ids.length - 1);
    return this.#ids[place] === id ? this.#strings[place] : undefined;
  }

  /** A string is kept from its second decoding on, since most are decoded only once. The cache grows while it misses. */
  set(id: number, text: string): string {
    if (text.length > MAX_CACHED_LENGTH) return text;
    if (++this.#misses > this.#ids.length && this.#ids.length < MAX_PLACES) {
      this.#ids = new Int32Array(4 * this.#ids.length).fill(-1);
      this.#strings = new Array<string>(this.#ids.length).fill('');
    }
    const place = id & (this.#ids.length - 1);
    const isRepeated = this.#ids[place] === ~id;
    this.#ids[place] = isRepeated ? id : ~id;
    return isRepeated ? (this.#strings[place] = text) : text;
  }

  forget(id: number): void {
    const place = id & (this.#ids.length - 1);
    if (this.#ids[place] === id) this.#ids[place] = -1;
  }
}
