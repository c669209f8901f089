import { randomBytes } from 'node:crypto';
import { chmod, link, mkdir, open, readdir, rename, rm, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { hasCode, messageOf, SealwaxError } from '../core/errors.ts';

/**
 * Has `fill` write a file beside `path`, by default private to its owner, and gives it that name once it is
 * on disk: a crash leaves the whole file or none. An existing file stays unless `replace` is set.
 */
export async function createFile(
  path: string,
  fill: (partial: string) => Promise<void>,
  { replace = false, mode = 0o600 } = {},
): Promise<void> {
  const partial = `${path}.${randomBytes(4).toString('hex')}.partial`;
  await writeFile(partial, '', { mode, flag: 'wx' }).catch((error) => {
    if (hasCode(error, 'ENOENT')) throw new SealwaxError('not_found', `there is no folder ${dirname(path)}`);
    throw error;
  });
  try {
    await fill(partial);
    await sync(partial);
    await (replace ? rename(partial, path) : link(partial, path));
    await sync(dirname(path));
  } catch (error) {
    throw hasCode(error, 'EEXIST') ? new SealwaxError('already_exists', `${path} already exists`) : error;
  } finally {
    await Promise.all(['', '-wal', '-shm'].map((suffix) => rm(partial + suffix, { force: true })));
  }
}

export function writeSecretFile(path: string, text: string, options?: { replace?: boolean }): Promise<void> {
  return createFile(path, (partial) => writeFile(partial, text), options);
}

export async function sync(path: string): Promise<void> {
  const handle = await open(path, 'r');
  try {
    await handle.sync();
  } finally {
    await handle.close();
  }
}

/** For file names: 20261218T031728123Z. */
export function timestamp(time: Date): string {
  return time.toISOString().replace(/[-:.]/g, '');
}

/** Private to its owner. A folder that already holds something keeps its mode, which may be deliberate. */
export async function makePrivateDir(path: string): Promise<void> {
  await mkdir(path, { recursive: true, mode: 0o700 }).catch((cause) => {
    throw new SealwaxError('store_unavailable', `the folder ${path} cannot be made: ${messageOf(cause)}`, {
      cause,
    });
  });
  if ((await readdir(path)).length === 0) await chmod(path, 0o700).catch(() => {});
}
