/** Sends this thread's warnings to `listener`. Node would print them as plain text among the log's JSON lines. */
export function divertWarnings(listener: (message: string) => void): void {
  process.removeAllListeners('warning').on('warning', ({ message }) => listener(message));
}
