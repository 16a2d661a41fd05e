// The server's log, with one JSON object on each line. An error's message can quote facts or a query, so only a
// failure's code and reason are logged, and `Fields` has no field for the message.
import { createRequire } from 'node:module';
import type { Level, LevelWithSilent, Logger, pino } from 'pino';
import type { ErrorCode, ErrorReason } from '../../protocol/index.js';
import { Stderr } from './stderr.js';

export type LogLevel = Exclude<LevelWithSilent, 'trace' | 'fatal'>;

export interface Failure {
  readonly code: ErrorCode;
  readonly reason?: ErrorReason;
}

interface Fields {
  readonly address?: string;
  readonly metrics?: string;
  readonly method?: string;
  readonly database?: string;
  readonly code?: ErrorCode | 'OK';
  readonly reason?: ErrorReason;
  readonly during?: 'load' | 'run' | 'unload';
  /** Node's error code for the death of a thread. */
  readonly cause?: string;
  readonly durationMs?: number;
}

type Line = [level: Level, message: string, fields: Fields];

export class Log {
  readonly #level: LogLevel;
  readonly #stderr = new Stderr();
  #logger: Logger | undefined;
  /** Lines are buffered until the server has started, so that they do not bury the error of a failed startup. */
  #buffered: Line[] | undefined = [];

  constructor(level: LogLevel) {
    this.#level = level;
  }

  get isDebugging(): boolean {
    return this.#level === 'debug';
  }

  /** Loads pino ahead of time. Otherwise the first logged line would load it. */
  prepare(): Logger | undefined {
    if (this.#level === 'silent') return undefined;
    return (this.#logger ??= createLogger(this.#level, this.#stderr));
  }

  started(fields: Pick<Fields, 'address' | 'metrics'>): void {
    const buffered = this.#buffered ?? [];
    this.#buffered = undefined;
    for (const line of buffered) this.#write(...line);
    this.info('server started', fields);
  }

  debug(message: string, fields: Fields = {}): void {
    this.#write('debug', message, fields);
  }

  info(message: string, fields: Fields = {}): void {
    this.#write('info', message, fields);
  }

  warn(message: string, fields: Fields = {}): void {
    this.#write('warn', message, fields);
  }

  error(message: string, { code, reason }: Failure, fields: Fields): void {
    this.#write('error', message, { ...fields, code, reason });
  }

  flush(): Promise<void> {
    return this.#stderr.flush();
  }

  #write(...line: Line): void {
    const [level, message, fields] = line;
    if (this.#buffered && level !== 'warn') this.#buffered.push(line);
    else this.prepare()?.[level](fields, message);
  }
}

function createLogger(level: LogLevel, stderr: Stderr): Logger {
  const create = createRequire(import.meta.url)('pino') as typeof pino;
  return create(
    {
      level,
      base: { pid: process.pid },
      timestamp: create.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      mixin: () => ({ droppedLines: stderr.dropped || undefined }),
    },
    stderr,
  );
}
