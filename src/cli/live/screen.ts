import type { Stream } from '../output/terminal.js';

// The terminal's alternate screen keeps frames out of the scrollback. Line wrapping is turned off, so a character that
// the terminal draws wider than expected spoils only its own line.
const ENTER = '\x1b[?1049h\x1b[?25l\x1b[?7l';
const LEAVE = '\x1b[?7h\x1b[?25h\x1b[?1049l';
const [HOME, ERASE_LINE, ERASE_BELOW] = ['\x1b[H', '\x1b[2K', '\x1b[J'];
const FRAME_MS = 50;

/** Renders the lines to draw. They must fit the window and contain no control characters. */
type Frame = (width: number, height: number) => string[];

/** Draws on the terminal's whole window, at most once every `FRAME_MS` however often `refresh` is called. */
export class Screen {
  readonly #out: Stream;
  readonly #frame: Frame;
  #timer: NodeJS.Timeout | undefined;
  #drawn = -Infinity;

  constructor(out: Stream, frame: Frame) {
    this.#out = out;
    this.#frame = frame;
    out.on('resize', this.refresh).write(ENTER);
    process.on('SIGTSTP', this.#suspend);
  }

  readonly refresh = (): void => {
    this.#timer ??= setTimeout(() => this.#draw(), Math.max(0, this.#drawn + FRAME_MS - performance.now()));
  };

  /** Leaves the alternate screen, and prints the last frame on the normal screen, with a line free for the prompt. */
  close(): void {
    clearTimeout(this.#timer);
    process.off('SIGTSTP', this.#suspend);
    this.#out.off('resize', this.refresh).write(`${LEAVE}${this.#lines(1).join('\n')}\n`);
  }

  #draw(): void {
    const lines = this.#lines(0).map((line) => ERASE_LINE + line);
    const isFull = lines.length === this.#height;
    this.#out.write(HOME + lines.join('\n') + (isFull ? '' : `\n${ERASE_BELOW}`));
    [this.#timer, this.#drawn] = [undefined, performance.now()];
  }

  #lines(spare: number): string[] {
    return this.#frame(this.#out.columns || 80, Math.max(1, this.#height - spare));
  }

  /** A terminal that does not know its size reports 0. */
  get #height(): number {
    return this.#out.rows || 24;
  }

  /** Handles Ctrl-Z. With the listener removed, the signal suspends the process, and `kill` returns when it resumes. */
  readonly #suspend = (): void => {
    this.#out.write(LEAVE);
    process.off('SIGTSTP', this.#suspend).kill(process.pid, 'SIGTSTP');
    process.on('SIGTSTP', this.#suspend);
    this.#out.write(ENTER);
    this.refresh();
  };
}
