import { once } from 'node:events';
import { chownSync, readdirSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { openPgpLoad } from '../loads.ts';
import { check, inTurns, median } from '../measure.ts';
import { afterwards, run, scratchDir, startSealwax } from '../processes.ts';
import type { Row } from '../report.ts';
import { wrk } from '../wrk.ts';

/** A throwaway cluster from Debian's packages, with its default, durable settings. */
async function startPostgres(): Promise<string> {
  const bin = join('/usr/lib/postgresql', readdirSync('/usr/lib/postgresql').at(-1) ?? '', 'bin');
  const cwd = scratchDir();
  const id = async (flag: string): Promise<number> => Number((await run('id', [flag, 'postgres'])).stdout);
  const user = process.getuid?.() === 0 ? { uid: await id('-u'), gid: await id('-g') } : undefined;
  if (user) chownSync(cwd, user.uid, user.gid);
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address() as AddressInfo;
  probe.close();
  const tool = (name: string, ...args: string[]): Promise<unknown> =>
    run(join(bin, name), ['-D', 'data', ...args], { cwd, ...user });
  await tool('initdb', '-U', 'sealwax', '-A', 'trust', '--no-locale');
  await tool('pg_ctl', 'start', '-w', '-l', 'log', '-o', `-h 127.0.0.1 -p ${port} -k ${cwd}`);
  afterwards(() => tool('pg_ctl', 'stop', '-w', '-m', 'fast'));
  return `postgres://sealwax@127.0.0.1:${port}/postgres`;
}

export async function* cluster(): AsyncGenerator<Row> {
  const flags = ['--database', await startPostgres()];
  const dir = scratchDir();
  const [first, second] = [await startSealwax(dir, flags), await startSealwax(dir, flags)];
  const load = await openPgpLoad(first);
  const onBoth = async (connections: number): Promise<number> => {
    const outcomes = await Promise.all(
      [first, second].map(({ url }) => wrk({ ...load, connections, url: load.url.replace(first.url, url) })),
    );
    return outcomes.reduce((sum, { rate }) => sum + rate, 0);
  };
  const onWorkers = await openPgpLoad(await startSealwax(scratchDir(), ['--workers', '2']));
  const rates = await inTurns({
    'Ed25519 OpenPGP on PostgreSQL, one daemon': async () => (await wrk(load)).rate,
    'The same, two daemons': () => onBoth(32),
    'The same, one connection each: a commit per signature': () => onBoth(1),
    'The same on SQLite, two workers': async () => (await wrk(onWorkers)).rate,
  });
  check((await second.client.audit.verify()).valid, 'the audit chain does not verify');
  for (const [work, rounds] of Object.entries(rates)) yield { work, unit: '/s', ours: median(rounds) };
}
