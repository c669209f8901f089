import type { Command } from 'commander';
import { SealwaxClient } from '../../client/index.ts';
import { EXIT, hasCode, SealwaxError } from '../../core/errors.ts';
import { readLines } from '../../core/lines.ts';
import { readChunks } from '../input.ts';
import { JSON_FLAG } from '../options.ts';
import { type JsonOption, printResult, say } from '../output.ts';
import { progressLine } from '../upload.ts';

const MAX_LINE = 8 * 2 ** 20;

export function addImportCommand(program: Command): void {
  program
    .command('import [file]')
    .summary("take in a server's keys and identities, from JSON Lines")
    .description(
      'Take in keys and identities in bulk. A line that fails is reported and the rest go on; running it again is safe.',
    )
    .option(...JSON_FLAG)
    .addHelpText(
      'after',
      `
Each line is one account. "name" and "import" are as for a single key, and "use" is federation unless given:
  {"name": "alice", "import": "-----BEGIN RSA PRIVATE KEY-----\\n…", "subject": "acct:alice@example.org"}
With a subject, a line may have "aliases", "links" and "profile".`,
    )
    .action(async (file: string | undefined, flags: JsonOption) => {
      const { importAccount } = await import('../accounts.ts');
      const client = new SealwaxClient();
      const progress = progressLine();
      const counts = { imported: 0, unchanged: 0, failed: 0 };
      const summary = (): string =>
        `${counts.imported} imported, ${counts.unchanged} already there, ${counts.failed} failed`;
      try {
        for await (const { number, text } of readLines(readChunks(file), MAX_LINE)) {
          try {
            counts[await importAccount(client, text)]++;
          } catch (error) {
            // These would only repeat on every line that follows.
            if (
              !(error instanceof SealwaxError) ||
              hasCode(error, 'daemon_unreachable', 'unauthenticated', 'store_unavailable')
            )
              throw error;
            counts.failed++;
            progress.clear();
            say(`line ${number}: ${error.message}`);
          }
          progress.show(summary);
          if (!process.stderr.isTTY && number % 1000 === 0) say(`after ${number} lines: ${summary()}`);
        }
      } finally {
        progress.clear();
        await printResult(counts, flags, summary);
      }
      if (Object.values(counts).every((count) => count === 0))
        throw new SealwaxError('invalid_request', 'the input is empty');
      if (counts.failed > 0) process.exitCode = EXIT.failure;
    });
}
