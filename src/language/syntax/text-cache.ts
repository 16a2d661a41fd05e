const MAX_CHARACTERS = 2 ** 20;

/** What has been computed from some texts. When the texts are too long in total, the oldest are forgotten. */
export class TextCache<T> {
  readonly #entries = new Map<string, { readonly value: T; readonly characters: number }>();
  #characters = 0;

  get(key: string): T | undefined {
    return this.#entries.get(key)?.value;
  }

  /** `characters` is the length of the text that the value was computed from. */
  set(key: string, value: T, characters = key.length): T {
    this.#delete(key);
    this.#entries.set(key, { value, characters });
    this.#characters += characters;
    for (const oldest of this.#entries.keys()) {
      if (this.#characters <= MAX_CHARACTERS) break;
      this.#delete(oldest);
    }
    return value;
  }

  #delete(key: string): void {
    this.#characters -= this.#entries.get(key)?.characters ?? 0;
    this.#entries.delete(key);
  }
}
