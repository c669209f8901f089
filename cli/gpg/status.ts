import { writeFileSync } from 'node:fs';
import type { Call } from './call.ts';

export const PROGRAM = 'sealwax-gpg';

export const GPG_EXIT = { done: 0, notValid: 1, failure: 2 } as const;

/** Those by which a person or a build asks a program to stop. */
export const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** A keyword and its fields, as GnuPG's doc/DETAILS gives them. */
export type StatusLine = (string | number)[];

/** Writes all of a call's status lines, if it asked for them. */
export function writeStatus({ options }: Call, lines: StatusLine[]): void {
  const text = lines.map((line) => `[GNUPG:] ${line.map(escaped).join(' ')}\n`).join('');
  const fd = options.get('status-fd');
  const target = fd === undefined ? options.get('status-file') : Number(fd);
  if (target === 1) process.stdout.write(text);
  else if (target === 2) process.stderr.write(text);
  else if (target !== undefined) writeFileSync(target, text);
}

// A line break in a user ID must not start a status line of its own.
function escaped(field: string | number): string {
  return String(field).replace(/[%\p{Cc}]/gu, encodeURIComponent);
}

/** The number of a key type such as `rsa-2048` (RFC 9580, section 9.1). */
export function algorithmOf(type: string): number {
  return type === 'ed25519' ? 22 : 1;
}

export function secondsOf(time: string | null | undefined): number | '' {
  return time ? Math.floor(Date.parse(time) / 1000) : '';
}
