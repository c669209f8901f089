import { createPrivateKey, createPublicKey, randomBytes } from 'node:crypto';
import { beforeAll, expect, it } from 'vitest';
import { generateKey } from '../../core/keys/index.ts';
import { startClocked } from '../support/clocked.ts';
import { codeOf, collect, startDaemon } from '../support/daemon.ts';
import { onBothEngines, query } from '../support/engines.ts';

const spki = (key) => createPublicKey(key).export({ type: 'spki', format: 'pem' });

onBothEngines('keys', (newStore) => {
  let daemon: Awaited<ReturnType<typeof startDaemon>>;
  let keys: typeof daemon.client.keys;
  let database = '';
  beforeAll(async () => {
    const store = await newStore();
    database = store.database;
    daemon = await startDaemon(store);
    keys = daemon.client.keys;
  });

  it.each([
    ['openpgp', 'ed25519'],
    ['federation', 'rsa-2048'],
    ['conditions', 'ed25519'],
  ])('gives a key for %s the type %s', async (use, type) => {
    const created = await daemon.api('POST', '/v1/keys', { json: { name: `usual-${use}`, use } });
    expect(created).toMatchObject({
      status: 201,
      json: { name: `usual-${use}`, use, type, version: 1, status: 'active' },
    });
    expect(await keys.get(`usual-${use}`)).toEqual(created.json);
  });

  it('imports PEM, JWK and a seed, and publishes the same key', async () => {
    const rsa = await generateKey('rsa-2048');
    const ed = await generateKey('ed25519');
    const forms = [
      [rsa, 'federation', rsa.export({ type: 'pkcs1', format: 'pem' })],
      [rsa, 'federation', JSON.stringify(rsa.export({ format: 'jwk' }))],
      [ed, 'conditions', ed.export({ type: 'pkcs8', format: 'pem' })],
      [ed, 'conditions', Buffer.from(ed.export({ format: 'jwk' }).d, 'base64url').toString('hex')],
    ];
    for (const [index, [key, use, text]] of forms.entries()) {
      await keys.create({ name: `form-${index}`, use, import: text });
      expect(await keys.publicKey(`form-${index}`, { format: 'pem' })).toBe(spki(key));
    }
  });

  it("gives the EdDSA draft's seed and time the draft's fingerprint", async () => {
    const seed = '1a8b1ff05ded48e18bf50166c664ab023ea70003d78d9e41f5758a91d850f8d2';
    const key = await keys.create({
      name: 'draft',
      use: 'openpgp',
      import: seed,
      createdAt: '2014-08-19T14:28:27Z',
      subkey: false,
    });
    expect(key.fingerprint).toBe('C959BDBAFA32A2F89A153B678CFDE12197965A9A');
    expect(key.versions[0].fingerprint).toBe(key.fingerprint);
  });

  it('refuses the same material under a second use, even after deletion', async () => {
    const seed = randomBytes(32).toString('hex');
    await keys.create({ name: 'first-use', use: 'openpgp', import: seed });
    expect(await codeOf(keys.create({ name: 'second-use', use: 'conditions', import: seed }))).toBe(
      'already_exists',
    );
    await keys.delete('first-use', { confirm: 'first-use' });
    expect(await codeOf(keys.create({ name: 'second-use', use: 'conditions', import: seed }))).toBe(
      'already_exists',
    );
    expect(await codeOf(keys.get('second-use'))).toBe('key_not_found');
  });

  it('lets one of several racing creations have a name', async () => {
    const outcomes = await Promise.all(
      Array.from({ length: 6 }, () => codeOf(keys.create({ name: 'raced', use: 'conditions' }))),
    );
    expect(outcomes.sort()).toEqual([...Array(5).fill('already_exists'), 'no error']);
  });

  it('gives racing rotations a version each, and keeps the old ones', async () => {
    await keys.create({ name: 'rotated', use: 'conditions' });
    const first = await keys.publicKey('rotated');
    const rotated = await Promise.all([1, 2, 3, 4].map(() => keys.rotate('rotated')));
    expect(rotated.map(({ version }) => version).sort()).toEqual([2, 3, 4, 5]);
    expect(await keys.publicKey('rotated', { version: 1 })).toBe(first);
    expect(await keys.publicKey('rotated')).not.toBe(first);
  });

  it('refuses to sign with a revoked version until the key is rotated, and with a revoked key for good', async () => {
    await keys.create({ name: 'revoked', use: 'conditions' });
    await keys.revoke('revoked', { version: 1, reason: 'compromised' });
    await expect(daemon.client.sign.condition('revoked', 'm')).rejects.toThrow(/sealwax key rotate revoked/);
    await keys.rotate('revoked');
    expect(await daemon.client.sign.condition('revoked', 'm')).toHaveProperty('fulfillment');
    await keys.revoke('revoked');
    expect(await codeOf(daemon.client.sign.condition('revoked', 'm'))).toBe('key_revoked');
    expect(await codeOf(keys.rotate('revoked'))).toBe('key_revoked');
  });

  it('refuses to sign with an expired key until it is extended', async () => {
    const { client, clock } = await startClocked(await newStore());
    await client.keys.create({ name: 'short', use: 'openpgp', expiresIn: '1d' });
    clock.advance('2d');
    await expect(client.sign.openpgp('short', 'm')).rejects.toThrow(/expired .*sealwax key extend short/);
    expect(await client.keys.update('short', { expiresIn: 'never' })).toMatchObject({
      status: 'active',
      expiresAt: null,
    });
    expect(
      await client.verify.openpgp({ signature: await client.sign.openpgp('short', 'm'), data: 'm' }),
    ).toMatchObject({ valid: true });
  });

  it('deletes only on a second step, and not while an identity lists the key', async () => {
    await keys.create({ name: 'doomed', use: 'openpgp' });
    expect((await daemon.api('DELETE', '/v1/keys/doomed')).json.code).toBe('confirmation_required');
    await daemon.client.identities.set('acct:doomed@example.org', { keys: ['doomed'] });
    expect(await codeOf(keys.delete('doomed', { confirm: 'doomed' }))).toBe('conflict');
    await daemon.client.identities.delete('acct:doomed@example.org');
    await keys.delete('doomed', { confirm: 'doomed' });
    expect(await codeOf(daemon.client.sign.openpgp('doomed', 'm'))).toBe('key_not_found');
    expect(
      await query(database, 'select * from key_versions where key_id not in (select id from keys)'),
    ).toEqual([]);
  });

  it('exports only an exportable key, and only under a passphrase', async () => {
    await keys.create({ name: 'kept', use: 'conditions' });
    await keys.create({ name: 'free', use: 'conditions', exportable: true });
    expect(await codeOf(keys.export('kept', { passphrase: 'secret' }))).toBe('not_exportable');
    expect(await codeOf(keys.export('free', {}))).toBe('passphrase_required');
    const pem = await keys.export('free', { passphrase: 'secret' });
    expect(pem).toContain('ENCRYPTED PRIVATE KEY');
    expect(spki(createPrivateKey({ key: pem, passphrase: 'secret' }))).toBe(await keys.publicKey('free'));
  });

  it('does not open a key whose row was edited, or whose seal was moved', async () => {
    for (const name of ['flipped', 'donor', 'thief'])
      await keys.create({ name, use: 'conditions', exportable: name === 'thief' });
    const idOf = (name) => `(select id from keys where name = '${name}')`;
    await query(
      database,
      "update keys set exportable = 1 where name = 'flipped'",
      `update key_versions set (sealed_key, public_key) =
         (select sealed_key, public_key from key_versions where key_id = ${idOf('donor')}) where key_id = ${idOf('thief')}`,
    );
    expect(await codeOf(keys.export('flipped', { passphrase: 'x' }))).toBe('store_damaged');
    expect(await codeOf(keys.export('thief', { passphrase: 'x' }))).toBe('store_damaged');
  });

  it('pages through what a token may read, with no empty last page', async () => {
    const names = ['page-B', 'page-a', 'page-c', 'page-d'];
    for (const name of [...names, 'page.other']) await keys.create({ name, use: 'conditions' });
    const { client } = await daemon.as('pager', 'page-*', 'read');
    const first = await client.keys.list({ limit: 2 });
    const second = await client.keys.list({ limit: 2, after: first.next });
    expect([...first.items, ...second.items].map(({ name }) => name)).toEqual(names);
    expect(second.next).toBeNull();
    expect(await collect(client.keys.all())).toHaveLength(4);
  });
});
