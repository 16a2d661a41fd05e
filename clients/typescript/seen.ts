/** The places where a response can have a `tx`. */
type Stamped = { readonly tx?: string } & {
  readonly [Part in 'report' | 'result' | 'update']?: Stamped | null;
};

/** The highest `tx` that any server has told a client of. A server that is told of it reads nothing older. */
export class Seen {
  #mark = { tx: 0 };

  get tx(): number {
    return this.#mark.tx;
  }

  /** Gives a decoder for the responses of one call, which notes the `tx` of each. */
  noting<T extends object>(decode: (bytes: Buffer) => T): (bytes: Buffer) => T {
    const mark = this.#mark;
    return (bytes) => {
      const response = decode(bytes);
      const { report, result, update }: Stamped = response;
      const { tx = '0' }: Stamped = report ?? result ?? update ?? response;
      mark.tx = Math.max(mark.tx, Number(tx));
      return response;
    };
  }

  /** The database has been dropped. What earlier calls still bring is of the old one, and does not count. */
  reset(): void {
    this.#mark = { tx: 0 };
  }
}
