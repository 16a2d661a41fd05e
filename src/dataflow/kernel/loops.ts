// Writes a kernel's loops, with the code that meters their work, pauses and resumes them, and ends them at a witness.
import type { SourceWriter } from './source-writer.js';

export class LoopWriter {
  /** The number of loops that have been opened. */
  depth = 0;
  /** Whether the kernel can pause and resume its outermost loop, repeating no more than a few probes. */
  resumable = true;
  readonly #writer: SourceWriter;
  /** Whether the second loop can be resumed too. With skewed data, one item of the first may be most of the work. */
  #resumesWithin = true;
  /** The statement that leaves the loops which only look for a witness. */
  #skipWitnesses: string | undefined;

  constructor(writer: SourceWriter) {
    this.#writer = writer;
    writer.line('const { rows, count, before, after, other, sign } = pass;');
    writer.line('let work = 0, filled = 0, item = pass.from, items = 0, within = pass.within;');
    // A test that fails before the first loop needs something to continue.
    writer.open('for (let once = true; once; once = false)');
  }

  /**
   * Opens a loop over `size` items of `width` integers, and returns the name of the offset. With `seeksWitness`, the loop
   * and those within it end at the first derivation.
   */
  open(start: string, size: string, width: number, seeksWitness: boolean): string {
    const writer = this.#writer;
    const [first, length] = [writer.constant('first', start), writer.constant('length', size)];
    const findsWitnesses = seeksWitness && !this.#skipWitnesses;
    if (++this.depth === 1) {
      if (findsWitnesses) [this.#skipWitnesses, this.resumable] = ['item = items; break outermost;', false];
      // The probes before this loop are metered only once, however many slices the loop is run in.
      writer.line('if (item > 0) work = 0;');
      writer.open(
        `outermost: for (items = Math.min(pass.to, ${length}); item < items && !reporter.paused; item++)`,
      );
      writer.line('work = reporter.tally(work + 1);');
      return writer.constant('at', `${first} + item * ${width}`);
    }
    const resumes = this.depth === 2 && this.#resumesWithin;
    const begin = resumes ? writer.constant('begin', `within > 0 ? within : ${first}`) : first;
    const [at, end] = [writer.fresh('at'), writer.fresh('end')];
    if (findsWitnesses) this.#skipWitnesses = 'break witnesses;';
    // A loop that may end at a witness is charged item by item, and any other in advance.
    const charged = this.#skipWitnesses ? 'work' : `reporter.tally(work + ${length})`;
    writer.line(resumes ? `work = within > 0 ? 0 : ${charged}; within = 0;` : `work = ${charged};`);
    writer.open(
      `${findsWitnesses ? 'witnesses: ' : ''}for (let ${at} = ${begin}, ${end} = ${first} + ${length} * ${width}; ${at} < ${end}; ${at} += ${width})`,
    );
    if (resumes) writer.line(`if (${at} > ${begin} && reporter.paused) { within = ${at}; break outermost; }`);
    if (this.#skipWitnesses) writer.line('work = reporter.tally(work + 1);');
    return at;
  }

  /** Resuming a loop repeats the steps before it. So the loop after a step costlier than a probe cannot resume. */
  noteCostlyStep(): void {
    if (this.depth === 0) this.resumable = false;
    if (this.depth === 1) this.#resumesWithin = false;
  }

  /** Ends the kernel, after the code that outputs a derivation. */
  closeAll(): void {
    const writer = this.#writer;
    if (this.#skipWitnesses) writer.line(this.#skipWitnesses);
    writer.closeAll();
    writer.line(
      'lastWork = work; lastFilled = filled; lastItem = item; lastItems = items; lastWithin = within;',
    );
  }
}
