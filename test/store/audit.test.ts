import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { startClocked } from '../support/clocked.ts';
import { collect, sealwax } from '../support/daemon.ts';
import { onBothEngines, query } from '../support/engines.ts';

onBothEngines('the audit log', (newStore) => {
  /** Entry 1 makes the store, 2 the key, and 3 to 10 are signatures, a day apart. */
  async function withTenEntries() {
    const store = await newStore();
    const daemon = await startClocked(store, { backupEvery: 'never' });
    await daemon.client.keys.create({ name: 'k', use: 'conditions' });
    for (let day = 1; day <= 8; day++) {
      daemon.clock.advance('1d');
      await daemon.client.sign.condition('k', `day ${day}`);
    }
    return { ...daemon, ...store, entries: await collect(daemon.client.audit.all()) };
  }

  const columns = 'time, actor, token_id, action, outcome, key, version, data_sha256, detail, mac';
  it.each([
    ['an edited entry', 5, ["update audit set actor = 'nobody' where seq = 5"]],
    ['an edited time', 7, ['update audit set time = time - 1 where seq = 7']],
    ['a removed entry', 4, ['delete from audit where seq = 4']],
    ['a removed first entry', 1, ['delete from audit where seq = 1']],
    ['a removed last entry', 10, ['delete from audit where seq = 10']],
    [
      'an entry inserted at the end',
      11,
      [`insert into audit select 11, ${columns} from audit where seq = 10`],
    ],
    [
      'an entry inserted at the start',
      0,
      [`insert into audit select 0, ${columns} from audit where seq = 3`],
    ],
    [
      'an entry inserted in the middle',
      6,
      [
        'update audit set seq = -seq where seq > 5',
        'update audit set seq = 1 - seq where seq < 0',
        `insert into audit select 6, ${columns} from audit where seq = 5`,
      ],
    ],
    [
      'two entries swapped',
      6,
      ['update audit set seq = -seq where seq in (6, 7)', 'update audit set seq = 13 + seq where seq < 0'],
    ],
    [
      'a removal dressed up as an archive',
      1,
      [
        'update store set archived_seq = 4, archived_mac = (select mac from audit where seq = 4)',
        'delete from audit where seq <= 4',
      ],
    ],
  ])('finds %s, names it and exits 1', async (_, seq, statements) => {
    const { cli, client, database } = await withTenEntries();
    expect(await client.audit.verify()).toMatchObject({ valid: true, entries: 10 });
    await query(database, ...statements);
    const { code, stdout } = await cli(['audit', 'verify', '--json']);
    expect([code, JSON.parse(stdout).firstBadSeq]).toEqual([1, seq]);
  });

  it('shows a cut-off tail against a checkpoint, even after the log has grown again', async () => {
    const { cli, client, database } = await withTenEntries();
    const checkpoint = (await cli(['audit', 'head'])).stdout;
    await query(
      database,
      'delete from audit where seq > 8',
      'update store set audit_seq = 8, audit_mac = (select mac from audit where seq = 8)',
    );
    expect((await client.audit.verify()).valid).toBe(true);
    expect(await cli(['audit', 'verify', '--checkpoint', checkpoint])).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('entry 9 is missing'),
    });
    for (const message of ['a', 'b', 'c']) await client.sign.condition('k', message);
    expect(await client.audit.verify({ checkpoint })).toMatchObject({ valid: false, firstBadSeq: 10 });
  });

  it('filters by key, actor and time, and pages either way', async () => {
    const { client, entries } = await withTenEntries();
    const seqs = async (filter) => (await collect(client.audit.all(filter))).map(({ seq }) => seq);
    expect(await seqs({ actor: '(system)' })).toEqual([1]);
    expect(await seqs({ key: 'k', since: entries[4].time, until: entries[7].time })).toEqual([5, 6, 7]);
    const newest = await client.audit.list({ order: 'desc', limit: 2 });
    expect((await client.audit.list({ order: 'desc', limit: 2, after: newest.next })).items).toEqual([
      entries[7],
      entries[6],
    ]);
  });

  it('still verifies after archiving, with or without the archives', async () => {
    const { cli, client, dir, entries, flags } = await withTenEntries();
    const [first, second] = [join(dir, 'first.jsonl'), join(dir, 'second.jsonl')];
    expect((await cli(['audit', 'archive', first, '--before', entries[4].time])).stderr).toContain(
      'Moved 4 entries',
    );
    expect((await cli(['audit', 'archive', first, '--before', entries[7].time])).code).toBe(2);
    await cli(['audit', 'archive', second, '--before', entries[7].time]);
    expect((await client.audit.list()).items[0].seq).toBe(8);
    expect(await client.audit.verify()).toMatchObject({ valid: true, archived: 7, entries: 5 });

    const both = ['audit', 'verify', '--json', '--archive', first, '--archive', second];
    expect(JSON.parse((await cli(both)).stdout)).toMatchObject({ valid: true, entries: 12 });
    expect(JSON.parse((await sealwax([...both, '--data', dir, ...flags])).stdout)).toMatchObject({
      valid: true,
      entries: 12,
    });
    expect((await cli(['audit', 'verify', '--archive', second])).stdout).toContain('entry 1 is missing');
    writeFileSync(second, readFileSync(second, 'utf8').replace('"admin"', '"other"'));
    expect(JSON.parse((await cli(both)).stdout)).toMatchObject({ valid: false, firstBadSeq: 5 });
  });

  it('leaves a broken chain in the store rather than archive it', async () => {
    const { cli, client, database, dir, entries } = await withTenEntries();
    await query(database, "update audit set key = 'other' where seq = 3");
    expect(await cli(['audit', 'archive', join(dir, 'a.jsonl'), '--before', entries[6].time])).toMatchObject({
      code: 3,
      stderr: expect.stringContaining('entry 3'),
    });
    expect((await client.audit.list()).items[0].seq).toBe(1);
  });
});
