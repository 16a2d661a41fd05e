/** The places where a response can have a `tx`. */
type WithTx = { readonly tx?: string } & {
  readonly [Part in 'report' | 'result' | 'update']?: WithTx | null;
};

/** The highest `tx` that any server has told a client of. A server that is told of it reads nothing older. */
export class Seen {
  #mark = { tx: 0 };

  get tx(): number {
    return this.#mark.tx;
  }

  /** Gives a decoder for the responses of one call, which notes the `tx` of each. */
  tracking<T extends object>(decode: (bytes: Buffer) => T): (bytes: Buffer) => T {
    const mark = this.#mark;
    return (bytes) => {
      const response = decode(bytes);
      const { report, result, update }: WithTx = response;
      const { tx = '0' }: WithTx = report ?? result ?? update ?? response;
      mark.tx = Math.max(mark.tx, Number(tx));
      return response;
    };
  }

  /** The database has been dropped. What earlier calls still bring is of the old one, and does not count. */
  reset(): void {
    this.#mark = { tx: 0 };
  }
}
