/** Takes this thread's warnings from Node, which would print them as text among the lines of the log. */
export function divertWarnings(listener: (message: string) => void): void {
  process.removeAllListeners('warning').on('warning', ({ message }) => listener(message));
}
