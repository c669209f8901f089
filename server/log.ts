import { destination, type Logger, pino, stdTimeFunctions } from 'pino';

/** JSON lines on stderr. Callers log names and codes; never a header, a query or a body. */
export function createLog(level: string): Logger {
  // If nothing reads stderr, lines are dropped rather than signing held up.
  const stderr = destination({ fd: 2, sync: false, maxLength: 16 * 2 ** 20 });
  stderr.on('error', () => {});
  return pino(
    {
      level,
      base: { pid: process.pid },
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    stderr,
  );
}
