// Code for both ends of a `ReadStream`. A frame is one event of one read, and a message holds several frames.
import { CHUNK_BYTES } from './service.js';

/** The RPCs that a `ReadStream` can carry. */
export const READ_METHODS = [
  'Query',
  'QueryView',
  'Subscribe',
  'SubscribeView',
  'Explain',
  'Why',
  'Impact',
  'ListViews',
  'ListWriters',
  'Stats',
] as const;

export type ReadMethod = (typeof READ_METHODS)[number];

export const MAX_FRAMES_PER_MESSAGE = 1024;

/** Collects the frames of one turn of the event loop into as few messages as their size allows. */
export class FrameBatcher<Frame> {
  readonly #send: (frames: Frame[]) => void;
  #frames: Frame[] = [];
  #bytes = 0;

  constructor(send: (frames: Frame[]) => void) {
    this.#send = send;
  }

  /** `bytes` is the size of the request or response that the frame carries. */
  add(frame: Frame, bytes = 0): void {
    if (this.#bytes + bytes > CHUNK_BYTES || this.#frames.length === MAX_FRAMES_PER_MESSAGE) this.flush();
    this.#bytes += bytes;
    if (this.#frames.push(frame) === 1) process.nextTick(() => this.flush());
  }

  flush(): void {
    const frames = this.#frames;
    if (frames.length === 0) return;
    [this.#frames, this.#bytes] = [[], 0];
    this.#send(frames);
  }
}
