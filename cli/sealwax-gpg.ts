#!/usr/bin/env node
import { VERSION } from '../core/version.ts';
import { reportFailure } from './failure.ts';
import { asksForVersion, type Call, parseCall } from './gpg/call.ts';
import { GPG_EXIT, PROGRAM } from './gpg/status.ts';

// This starts anew for every signature, so each command loads only its own modules.

// Tools read the first line to learn which options they may use.
const BANNER = `gpg (GnuPG) 2.2.40
This is ${PROGRAM} ${VERSION}, a stand-in that answers as that version does.
`;

const HELP = `${BANNER}
Signs and verifies with the keys of a Sealwax daemon, and takes gpg's options.

  ${PROGRAM} -u KEY [-a] [-o OUT] --detach-sign|--clearsign|--sign [FILE]
  ${PROGRAM} --verify SIGNATURE [FILE]
  ${PROGRAM} [-a] --export KEY
  ${PROGRAM} --list-keys [KEY]

KEY is a key's name, fingerprint, key ID, address or part of a user ID. Other calls, other
keys and other people's signatures go to the real gpg: SEALWAX_REAL_GPG, or the one on the PATH.
The daemon is at SEALWAX_URL, with SEALWAX_TOKEN or SEALWAX_TOKEN_FILE; without those, it is
the local one.
Exit codes are gpg's: 0 done, 1 not valid, 2 any other failure.
`;

async function answer(call: Call): Promise<number> {
  switch (call.command) {
    case 'sign':
      return (await import('./gpg/sign.ts')).sign(call);
    case 'verify':
      return (await import('./gpg/verify.ts')).verify(call);
    case 'list':
      return (await import('./gpg/keyring.ts')).list(call);
    case 'export':
      return (await import('./gpg/keyring.ts')).exportKeys(call);
  }
}

async function main(args: string[]): Promise<number> {
  const wantsHelp = args.length === 1 && (args[0] === '--help' || args[0] === '-h');
  if (wantsHelp || asksForVersion(args)) {
    process.stdout.write(wantsHelp ? HELP : BANNER);
    return GPG_EXIT.done;
  }
  const call = parseCall(args);
  return 'uncovered' in call
    ? (await import('./gpg/real-gpg.ts')).handOver(args, call.uncovered)
    : answer(call);
}

try {
  process.exitCode = await main(process.argv.slice(2));
} catch (error) {
  reportFailure(PROGRAM, error);
  process.exitCode = GPG_EXIT.failure;
}
