const SLOTS = 2 ** 21;

/** At most this many ids are stored, in 16 MB. Later ids are compared with the stored ones, but not with each other. */
const REMEMBERED_IDS = 1_500_000;

/** Finds repeated ids by their 53-bit hashes. */
export class DuplicateIds {
  readonly #hashes = new Float64Array(SLOTS);
  #size = 0;
  count = 0;
  firstLine = 0;

  get isExact(): boolean {
    return this.#size < REMEMBERED_IDS;
  }

  observe(id: string, line: number): void {
    const hash = hashOf(id);
    let slot = hash % SLOTS;
    while (this.#hashes[slot] !== 0 && this.#hashes[slot] !== hash) slot = (slot + 1) % SLOTS;
    if (this.#hashes[slot] === hash) {
      if (this.count++ === 0) this.firstLine = line;
    } else if (this.isExact) {
      this.#hashes[slot] = hash;
      this.#size++;
    }
  }
}

/** The hash is never 0, because 0 marks a free slot. */
function hashOf(text: string): number {
  let [high, low] = [0x811c9dc5, 0x9e3779b9];
  for (let i = 0; i < text.length; i++) {
    high = Math.imul(high ^ text.charCodeAt(i), 0x01000193);
    low = Math.imul(low ^ text.charCodeAt(i), 0x5bd1e995);
    low ^= low >>> 15;
  }
  return (high >>> 11) * 2 ** 32 + (low >>> 0) || 1;
}
