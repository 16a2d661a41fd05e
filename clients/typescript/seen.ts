/** The fields in which a response can carry a `tx`. */
type WithTx = { readonly tx?: string } & {
  readonly [Part in 'report' | 'result' | 'update']?: WithTx | null;
};

/** The highest `tx` in any response so far. Calls send it, so that no server answers from an older state. */
export class Seen {
  #mark = { tx: 0 };

  get tx(): number {
    return this.#mark.tx;
  }

  /** Wraps the decoder of one call's responses, so that it records the `tx` of each response. */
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

  /** Starts again from 0 after the database is dropped. Late responses to earlier calls are then ignored. */
  reset(): void {
    this.#mark = { tx: 0 };
  }
}
