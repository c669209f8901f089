import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { VERSION } from '../../core/version.ts';
import { cloneProject } from '../support/clone.ts';
import { needs } from '../support/needs.ts';
import { atEnd, eventually, mustRun, ROOT, scratchDir, start } from '../support/process.ts';

// These install from the registry and compile SQLite, so they are `npm run test:packaging` and not `npm test`.
const SLOW = 1_200_000;

const PROGRAM = `
  import { type KeyInfo, SealwaxClient } from 'sealwax/client';
  import { verifyOpenPgp } from 'sealwax/core';

  const client = new SealwaxClient();
  const key: KeyInfo = await client.keys.create({ name: 'release', use: 'openpgp' });
  const signature = await client.sign.openpgp(key.name, 'data');
  const certificates = [await client.keys.publicKey(key.name)];
  console.log((await verifyOpenPgp({ signature, data: Buffer.from('data'), certificates, now: new Date() })).valid);
`;

async function expectWorkingInstall(specifier) {
  const cwd = scratchDir();
  writeFileSync(
    join(cwd, 'package.json'),
    JSON.stringify({ type: 'module', allowScripts: { 'better-sqlite3': true } }),
  );
  await mustRun('npm', ['install', specifier, '@types/node@20'], { cwd });
  const bin = (name) => join(cwd, 'node_modules/.bin', name);
  const env = { SEALWAX_DATA: join(cwd, 'data') };
  expect((await mustRun(bin('sealwax'), ['--version'])).stdout).toBe(`${VERSION}\n`);

  const daemon = start(bin('sealwax'), ['serve', '--listen', '127.0.0.1:0'], { env });
  atEnd(() => daemon.child.kill() && daemon.done);
  await eventually(() => daemon.output.stdout.includes('listening'));
  writeFileSync(join(cwd, 'program.ts'), PROGRAM);
  await mustRun(
    join(ROOT, 'node_modules/.bin/tsc'),
    ['--strict', '--module', 'nodenext', '--types', 'node', 'program.ts'],
    { cwd },
  );
  expect((await mustRun(process.execPath, ['program.js'], { cwd, env })).stdout).toBe('true\n');
  expect((await mustRun(bin('sealwax-gpg'), ['-bsau', 'release'], { env, input: 'data' })).stdout).toContain(
    'BEGIN PGP SIGNATURE',
  );
  expect(readFileSync(join(cwd, 'node_modules/sealwax/LICENSE'), 'utf8')).toContain('Apache License');
}

needs('git').describe('installed outside the checkout', (it) => {
  it("works from npm pack's tarball", { timeout: SLOW }, async () => {
    const cwd = await cloneProject();
    await mustRun('npm', ['ci', '--include=dev', '--ignore-scripts'], { cwd });
    await mustRun('npm', ['pack'], { cwd });
    await expectWorkingInstall(join(cwd, `sealwax-${VERSION}.tgz`));
  });

  it('works from a git URL', { timeout: SLOW }, async () => {
    await expectWorkingInstall(`git+file://${await cloneProject()}`);
  });
});
