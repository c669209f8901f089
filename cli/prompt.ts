import { createInterface } from 'node:readline/promises';
import { Writable } from 'node:stream';
import { hasCode, SealwaxError } from '../core/errors.ts';
import { wrongUsage } from './failure.ts';
import { readText } from './input.ts';

export interface PassphraseOption {
  passphraseFile?: string;
}

export const PASSPHRASE_FLAG = [
  '--passphrase-file <file>',
  'holds the passphrase; or set SEALWAX_PASSPHRASE, or type it when asked',
] as const;

export function isInteractive(): boolean {
  return Boolean(process.stdin.isTTY && process.stderr.isTTY);
}

export async function ask(question: string, { hidden = false } = {}): Promise<string> {
  const output = hidden ? new Writable({ write: (_chunk, _encoding, done) => done() }) : process.stderr;
  const terminal = createInterface({ input: process.stdin, output, terminal: true });
  if (hidden) process.stderr.write(question);
  const closed = new Promise<never>((_, reject) =>
    terminal.once('close', () => reject(new SealwaxError('invalid_request', 'cancelled'))),
  );
  try {
    return await Promise.race([terminal.question(question), closed]);
  } finally {
    terminal.close();
    if (hidden) process.stderr.write('\n');
  }
}

/** Tries with the passphrase that was given, if any; if one is needed and there is a terminal, asks. */
export async function withPassphrase<T>(
  { passphraseFile }: PassphraseOption,
  use: (passphrase?: string) => Promise<T>,
  { isNew = false } = {},
): Promise<T> {
  const given =
    passphraseFile === undefined
      ? process.env.SEALWAX_PASSPHRASE
      : (await readText(passphraseFile)).split(/\r\n|\r|\n/)[0];
  try {
    return await use(given);
  } catch (error) {
    if (!(error instanceof SealwaxError) || !hasCode(error, 'passphrase_required')) throw error;
    if (!isInteractive()) throw new SealwaxError(error.code, `${error.message} (--passphrase-file)`);
  }
  const typed = await ask('Passphrase: ', { hidden: true });
  if (isNew && typed !== (await ask('Again: ', { hidden: true })))
    throw wrongUsage('the two passphrases differ');
  return use(typed);
}
