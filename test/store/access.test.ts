import { PassThrough } from 'node:stream';
import { beforeAll, expect, it } from 'vitest';
import { sha256 } from '../../core/bytes.ts';
import { ROUTES } from '../../server/routes/index.ts';
import { startClocked } from '../support/clocked.ts';
import { codeOf, collect, request, startDaemon } from '../support/daemon.ts';
import { onBothEngines } from '../support/engines.ts';

const apiRoutes = ROUTES.filter(({ audience }) => audience === 'api');
const fill = (path, name) => path.replace(':name', name).replace(/:\w+/, 'x');

onBothEngines('access', (newStore) => {
  let admin: Awaited<ReturnType<typeof startDaemon>>;
  beforeAll(async () => {
    admin = await startDaemon(await newStore());
    await admin.client.keys.create({ name: 'release-1', use: 'openpgp' });
    await admin.client.keys.create({ name: 'social', use: 'federation' });
    await admin.client.keys.create({ name: 'escrow', use: 'conditions' });
  });

  it('answers nothing under /v1 without a token, and stores nothing for it', async () => {
    const before = await admin.client.audit.head();
    const targets = [
      ...apiRoutes,
      { method: 'get', path: '/v1/nothing' },
      { method: 'put', path: '/v1/keys' },
      { method: 'get', path: '/v1/keys/%zz' },
    ];
    for (const { method, path } of targets) {
      for (const headers of [{}, { authorization: 'Bearer swx_wrong' }]) {
        const reply = await request(admin.url + fill(path, 'release-1'), { method, headers });
        expect([path, reply.status, reply.headers['www-authenticate']]).toEqual([path, 401, 'Bearer']);
      }
    }
    expect(await admin.client.audit.head()).toEqual(before);
  });

  it("refuses every route on a key outside the token's scope, whether or not the key exists", async () => {
    const scoped = await admin.as('scoped', 'other-*', 'read', 'sign', 'verify', 'approve', 'manage');
    for (const { method, path } of apiRoutes.filter(
      (route) => route.path.includes(':name') || route.needs.includes('admin'),
    )) {
      for (const name of ['release-1', 'absent']) {
        expect([path, (await scoped.api(method, fill(path, name))).json.code]).toEqual([path, 'forbidden']);
      }
    }
    expect(await codeOf(scoped.client.keys.create({ name: 'mine', use: 'conditions' }))).toBe('forbidden');
    expect(await codeOf(scoped.client.identities.set('acct:a@example.org', { keys: ['social'] }))).toBe(
      'forbidden',
    );
    expect(await codeOf(scoped.client.verify.magic({ envelope: 'x', key: 'social' }))).toBe('forbidden');
    expect(
      await codeOf(scoped.client.conditions.fulfill({ description: { type: 'key', name: 'escrow' } })),
    ).toBe('forbidden');
    expect(
      (await scoped.client.sign.batch([{ key: 'release-1', kind: 'openpgp', data: 'x' }]))[0].error.code,
    ).toBe('forbidden');
  });

  it('lets a signing token sign, and nothing else', async () => {
    const { client } = await admin.as('ci', 'release-*', 'sign');
    expect((await client.sign.openpgp('release-1', 'data')).toString()).toContain('BEGIN PGP SIGNATURE');
    const others = [
      client.keys.get('release-1'),
      client.keys.rotate('release-1'),
      client.verify.openpgp({ signature: 'x' }),
      client.tokens.list(),
    ];
    expect(await Promise.all(others.map(codeOf))).toEqual(Array(4).fill('forbidden'));
  });

  it.each([
    ['*-1', 'no error'],
    ['r*e*1', 'no error'],
    ['release-1*', 'no error'],
    ['release', 'forbidden'],
    ['release.1', 'forbidden'],
    ['release-1*1', 'forbidden'],
  ])('matches the pattern %s against release-1: %s', async (pattern, outcome) => {
    expect(await codeOf((await admin.as('pattern', pattern, 'read')).client.keys.get('release-1'))).toBe(
      outcome,
    );
  });

  it("keeps one manager from taking over another's identity", async () => {
    await admin.client.identities.set('acct:alice@example.org', { keys: ['social'] });
    const { client } = await admin.as('mallory', 'm-*', 'manage');
    await client.keys.create({ name: 'm-1', use: 'openpgp' });
    expect(await codeOf(client.identities.set('acct:alice@example.org', { keys: ['m-1'] }))).toBe(
      'forbidden',
    );
    expect(
      await codeOf(
        client.identities.set('acct:m@example.org', { keys: ['m-1'], aliases: ['alice@example.org'] }),
      ),
    ).toBe('already_exists');
    expect(await codeOf(client.identities.delete('acct:alice@example.org'))).toBe('forbidden');
  });

  it('never lets a key sign outside its use', async () => {
    const allowed = { 'release-1': ['openpgp'], social: ['magic', 'http'], escrow: ['condition'] };
    for (const [key, kinds] of Object.entries(allowed)) {
      for (const kind of ['openpgp', 'magic', 'http', 'condition'].filter((each) => !kinds.includes(each))) {
        expect((await admin.api('POST', `/v1/keys/${key}/sign/${kind}`, { body: 'x' })).json.code).toBe(
          'wrong_key_use',
        );
      }
    }
    expect(
      await codeOf(admin.client.conditions.fulfill({ description: { type: 'key', name: 'release-1' } })),
    ).toBe('wrong_key_use');
  });

  it('records signatures, changes and refusals', async () => {
    const { client, tokenId } = await admin.as('recorded', 'escrow', 'sign');
    await client.sign.condition('escrow', 'message');
    await codeOf(client.sign.openpgp('release-1', 'message'));
    expect(await collect(admin.client.audit.all({ actor: 'recorded' }))).toMatchObject([
      {
        tokenId,
        action: 'sign.condition',
        outcome: 'ok',
        key: 'escrow',
        version: 1,
        dataSha256: sha256('message').toString('hex'),
      },
      {
        tokenId,
        action: 'sign.openpgp',
        outcome: 'refused',
        key: 'release-1',
        detail: { code: 'forbidden' },
      },
    ]);
    expect(await collect(admin.client.audit.all({ action: 'token.create' }))).toContainEqual(
      expect.objectContaining({ actor: 'admin', detail: expect.objectContaining({ id: tokenId }) }),
    );
  });

  /** Starts a signature, makes the change while its body is still arriving, and gives its reply. */
  async function signAcross(client, key, change) {
    const body = new PassThrough();
    const signing = client.sign.openpgp(key, body);
    signing.catch(() => {});
    // More than the sockets can hold, so the daemon has decided on the request and is reading.
    await new Promise((resolve) =>
      body.write(Buffer.alloc(32 * 2 ** 20), () =>
        body.write('x', () => body.write(Buffer.alloc(2 ** 20), resolve)),
      ),
    );
    await change();
    body.end();
    return signing;
  }

  it('releases nothing under a token or a key that was revoked while the request was under way', async () => {
    await admin.client.keys.create({ name: 'release-2', use: 'openpgp' });
    const { client, tokenId } = await admin.as('late', 'release-*', 'sign');
    expect(await codeOf(signAcross(client, 'release-2', () => admin.client.tokens.revoke(tokenId)))).toBe(
      'unauthenticated',
    );
    expect(
      await codeOf(signAcross(admin.client, 'release-2', () => admin.client.keys.revoke('release-2'))),
    ).toBe('key_revoked');
    expect(
      await collect(admin.client.audit.all({ key: 'release-2', action: 'sign.openpgp', outcome: 'ok' })),
    ).toEqual([]);
  });

  it('signs with the new version if the key was rotated while the request was under way', async () => {
    await admin.client.keys.create({ name: 'release-3', use: 'openpgp' });
    await signAcross(admin.client, 'release-3', () => admin.client.keys.rotate('release-3'));
    expect(await collect(admin.client.audit.all({ key: 'release-3', action: 'sign.openpgp' }))).toMatchObject(
      [{ version: 2 }],
    );
  });

  it('refuses a token once it has expired', async () => {
    const { client, clock, url } = await startClocked(await newStore());
    const { token } = await client.tokens.create({
      name: 'brief',
      allow: [{ keys: '*', actions: ['read'] }],
      expiresIn: '1h',
    });
    const list = () => request(`${url}/v1/keys`, { headers: { authorization: `Bearer ${token}` } });
    expect((await list()).status).toBe(200);
    clock.advance('1h');
    expect((await list()).json).toMatchObject({ status: 401, detail: expect.stringContaining('expired') });
  });
});
