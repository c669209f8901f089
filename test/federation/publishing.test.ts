import { createPublicKey } from 'node:crypto';
import { DomUtils, parseDocument } from 'htmlparser2';
import oracle from 'magic-signatures';
import { beforeAll, describe, expect, it } from 'vitest';
import { parseStringPromise } from 'xml2js';
import { startClocked } from '../support/clocked.ts';
import { request, startDaemon } from '../support/daemon.ts';
import { ATOM, atomEntry } from '../support/magic.ts';
import { scratchDir } from '../support/process.ts';

const ALICE = 'acct:alice@example.org';
const finger = (resource, more = '') =>
  `/.well-known/webfinger?resource=${encodeURIComponent(resource)}${more}`;
const HOSTILE = '</dd><script>"&\'';

describe('publishing', () => {
  let daemon: Awaited<ReturnType<typeof startDaemon>>;
  let magicKey = '';
  const get = (path, headers) =>
    request(daemon.publicUrl + path, { headers: { host: 'example.org', ...headers } });
  beforeAll(async () => {
    daemon = await startDaemon({ flags: ['--public-listen', '127.0.0.1:0'] });
    const { keys, identities } = daemon.client;
    await keys.create({ name: 'alice', use: 'federation' });
    magicKey = await keys.publicKey('alice');
    await identities.set(ALICE, {
      keys: ['alice'],
      aliases: ['https://example.org/@alice'],
      links: [{ rel: 'salmon', href: `https://example.org/salmon?a=1&b=${HOSTILE}` }],
      profile: { name: HOSTILE, guid: '0123456789abcdef', photo: 'https://example.org/a.png?"' },
    });
    await identities.set('acct:a+b@second.example', { keys: ['alice'] });
  });

  it("leads from host-meta to a key with which npm magic-signatures verifies the daemon's envelope", async () => {
    const hostMeta = await parseStringPromise((await get('/.well-known/host-meta')).text);
    const url = new URL(
      hostMeta.XRD.Link.find(({ $ }) => $.rel === 'lrdd').$.template.replace(
        '{uri}',
        encodeURIComponent(ALICE),
      ),
    );
    expect(url.origin).toBe('https://example.org');
    const { XRD } = await parseStringPromise((await get(url.pathname + url.search)).text);
    const [, key] = XRD.Link.find(({ $ }) => $.rel === 'magic-public-key').$.href.split(',');
    const envelope = await daemon.api('POST', '/v1/keys/alice/sign/magic', {
      body: atomEntry(ALICE),
      headers: { 'content-type': ATOM.dataType },
    });
    expect(envelope.headers['content-type']).toBe('application/magic-envelope+xml');
    // The package's own reader of magic keys gives something that its `verify` cannot use.
    const [, n, e] = key.replaceAll('=', '').split('.');
    const pem = createPublicKey({ format: 'jwk', key: { kty: 'RSA', n, e } }).export({
      type: 'spki',
      format: 'pem',
    });
    const verified = await oracle.verify(await oracle.fromXML(envelope.text), pem);
    expect(verified.data.toString()).toBe(atomEntry(ALICE));
    expect(XRD.Property[0]).toMatchObject({
      _: key,
      $: { 'mk:key_id': /key_id="(.*?)"/.exec(envelope.text)[1] },
    });
    expect(XRD.Link.find(({ $ }) => $.rel === 'salmon').$.href).toContain(HOSTILE);
  });

  it('serves JRD by subject or alias, XRD by Accept, and a single magic key', async () => {
    const { json, headers } = await get(finger('https://example.org/@alice'), { accept: '*/*' });
    expect(headers).toMatchObject({
      'content-type': 'application/jrd+json',
      'access-control-allow-origin': '*',
      'cache-control': 'public, max-age=300',
      vary: 'Accept',
    });
    expect(json).toMatchObject({
      subject: ALICE,
      magic_keys: [{ value: magicKey }],
      links: expect.arrayContaining([
        { rel: 'magic-public-key', href: `data:application/magic-public-key,${magicKey}` },
      ]),
    });
    expect((await get(finger(ALICE), { accept: 'application/xrd+xml' })).text).toContain('<XRD');
    expect(
      (await get(finger(ALICE), { accept: 'application/jrd+json, application/xrd+xml;q=0.5' })).json.subject,
    ).toBe(ALICE);
    expect((await get('/.well-known/host-meta.json')).json.links[0].rel).toBe('lrdd');
    expect((await daemon.api('GET', '/v1/keys/alice/public?format=magic-key')).headers['content-type']).toBe(
      'application/magic-key',
    );
  });

  it('filters by rel, and answers 304, preflights, 400 and 404', async () => {
    expect((await get(finger(ALICE, '&rel=salmon&rel=none'))).json.links.map(({ rel }) => rel)).toEqual([
      'salmon',
    ]);
    const { etag } = (await get(finger(ALICE))).headers;
    expect(await get(finger(ALICE), { 'if-none-match': `W/${etag}` })).toMatchObject({
      status: 304,
      text: '',
    });
    expect(
      (await request(daemon.publicUrl + finger(ALICE), { method: 'OPTIONS' })).headers[
        'access-control-allow-methods'
      ],
    ).toContain('GET');
    expect([
      (await get('/.well-known/webfinger')).status,
      (await get(finger('acct:nobody@example.org'))).status,
    ]).toEqual([400, 404]);
  });

  it('serves several domains, and repeats no Host that has no identity', async () => {
    expect((await get('/.well-known/host-meta', { host: 'Second.Example' })).text).toContain(
      'https://second.example/',
    );
    expect((await get('/.well-known/webfinger?resource=acct:a+b@second.example')).status).toBe(200);
    expect((await get('/.well-known/host-meta', { host: 'evil.example' })).status).toBe(404);
    expect((await get(finger(ALICE), { host: 'evil.example' })).text).not.toContain('evil');
    const fixed = await startDaemon({ flags: ['--base-url', 'https://keys.example'] });
    expect((await fixed.get('/.well-known/host-meta')).text).toContain('https://keys.example/');
  });

  it('serves the hCard that diaspora* reads, with names as text, and the key document', async () => {
    const { links } = (await get(finger(ALICE))).json;
    expect(links).toContainEqual(
      expect.objectContaining({ rel: 'http://joindiaspora.com/seed_location', href: 'https://example.org/' }),
    );
    const url = new URL(links.find(({ rel }) => rel.endsWith('/hcard')).href);
    const page = parseDocument((await get(url.pathname + url.search)).text);
    const byClass = (name, within = page) =>
      DomUtils.findOne((element) => element.attribs.class?.split(' ').includes(name), within.children);
    expect(['uid', 'fn', 'key'].map((name) => DomUtils.textContent(byClass(name)))).toEqual([
      '0123456789abcdef',
      HOSTILE,
      await daemon.client.keys.publicKey('alice', { format: 'pem' }),
    ]);
    for (const size of ['', '_medium', '_small'])
      expect(byClass('photo', byClass(`entity_photo${size}`)).attribs.src).toBe(
        'https://example.org/a.png?"',
      );
    expect(await get(`/.well-known/magic-keys?resource=${ALICE}`)).toMatchObject({
      headers: { 'content-type': 'application/metadata+json' },
      json: { magic_public_keys: [{ value: magicKey }] },
    });
  });

  it('has only the public routes on the public listener', async () => {
    const authorization = `Bearer ${daemon.token}`;
    for (const path of ['/v1/keys', '/metrics', '/readyz', '/openapi.json'])
      expect([path, (await get(path, { authorization })).status]).toEqual([path, 404]);
    expect((await get('/healthz')).status).toBe(200);
  });

  it('keeps a rotated key published and accepted for its grace period, and drops a revoked one at once', async () => {
    const { client, get, clock } = await startClocked({ dir: scratchDir(), database: '' }, { grace: '7d' });
    await client.keys.create({ name: 'k', use: 'federation' });
    await client.identities.set(ALICE, { keys: ['k'] });
    const envelope = await client.sign.magic('k', 'x', ATOM);
    await client.keys.rotate('k');
    await client.keys.rotate('k', { grace: '30d' });
    const [one, two, three] = await Promise.all(
      [1, 2, 3].map((version) => client.keys.publicKey('k', { version })),
    );
    const state = async () => [
      (await get(finger(ALICE))).json.magic_keys.map(({ value }) => value),
      (await client.verify.magic({ envelope, key: 'k' })).valid,
    ];
    expect(await state()).toEqual([[three, two, one], true]);
    clock.advance('7d');
    expect(await state()).toEqual([[three, two], false]);
    await client.keys.revoke('k', { version: 2 });
    expect(await state()).toEqual([[three], false]);
  });
});
