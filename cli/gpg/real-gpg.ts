import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { accessSync, constants, fstatSync, realpathSync } from 'node:fs';
import { delimiter, isAbsolute, join } from 'node:path';
import { SealwaxError } from '../../core/errors.ts';
import { GPG_EXIT, PROGRAM, SIGNALS } from './status.ts';

/** The programs that this call has already been through, should one of them lead back here. */
const PASSED = 'SEALWAX_GPG_PASSED';
const PROBE_TIMEOUT_MS = 10_000;

const listIn = (variable: string): string[] => process.env[variable]?.split(delimiter) ?? [];

/** Gives the call to the real gpg. If there is none, fails with the reason why it was needed. */
export async function handOver(args: string[], why: string): Promise<number> {
  const gpg = findRealGpg();
  if (gpg) return runGpg(gpg, args);
  throw new SealwaxError('not_implemented', `${why}, and there is no real gpg to pass the call to`);
}

export function findRealGpg(): string | undefined {
  const named = process.env.SEALWAX_REAL_GPG;
  const folders = listIn('PATH').filter(isAbsolute);
  const candidates = named
    ? [named]
    : ['gpg', 'gpg2'].flatMap((name) => folders.map((dir) => join(dir, name)));
  return candidates.find((path) => isExecutable(path) && !listIn(PASSED).includes(path) && !isStandIn(path));
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

// A link shows where it leads. A wrapper has to be asked.
function isStandIn(path: string): boolean {
  if (realpathSync(path) === realpathSync(process.argv[1] ?? '')) return true;
  const { stdout, error } = spawnSync(path, ['--version'], {
    stdio: ['ignore', 'pipe', 'ignore'],
    timeout: PROBE_TIMEOUT_MS,
  });
  return error !== undefined || stdout.includes(PROGRAM);
}

/** `stdin` is a descriptor. Returns gpg's exit code. */
export async function runGpg(gpg: string, args: string[], stdin = 0): Promise<number> {
  const named = descriptorsIn(args);
  const stdio = Array.from({ length: Math.max(2, ...named) + 1 }, (_, fd) =>
    fd === 0 ? stdin : fd <= 2 || named.includes(fd) ? fd : 'ignore',
  );
  const env = { ...process.env, [PASSED]: [...listIn(PASSED), gpg].join(delimiter) };
  const child = spawn(gpg, args, { stdio, env });
  for (const signal of SIGNALS) process.on(signal, () => child.kill(signal));
  const [code] = await once(child, 'exit');
  return code ?? GPG_EXIT.failure;
}

/** Node passes a child only the descriptors that it is told to: `--status-fd 7`, `/dev/fd/63`, `-&5`. */
function descriptorsIn(args: string[]): number[] {
  const mentions = args.join(' ').matchAll(/(?:-fd[ =]|\/fd\/|-&)(\d{1,5})\b/g);
  return [...mentions].map(([, fd]) => Number(fd)).filter(isOpen);
}

function isOpen(fd: number): boolean {
  try {
    fstatSync(fd);
    return true;
  } catch {
    return false;
  }
}
