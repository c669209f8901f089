import { mustRun, ROOT, scratchDir } from './process.ts';

/** What is committed, in a new folder: no dependencies and no build. */
export async function cloneProject() {
  const dir = scratchDir();
  await mustRun('git', ['clone', '--quiet', ROOT, dir]);
  return dir;
}
