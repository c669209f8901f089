import { createHmac, randomBytes } from 'node:crypto';
import oracle from 'magic-signatures';
import { describe, expect, it } from 'vitest';
import { sha256 } from '../../../core/bytes.ts';
import { createHmacSigner, writeMagicKey, writePem } from '../../../core/keys/index.ts';
import {
  addSignature,
  readEnvelope,
  readEnvelopes,
  signEnvelope,
  verifyEnvelope,
} from '../../../core/magic/index.ts';
import { ATOM, atomEntry, newRsaSigner } from '../../support/magic.ts';

const [alice, bob] = await Promise.all([newRsaSigner(), newRsaSigner()]);
const ENTRY = Buffer.from(atomEntry('acct:alice@example.org'));
const sign = async (options, data = ENTRY, signer = alice) =>
  (await signEnvelope(data, signer, { ...ATOM, ...options })).text;
const verify = (text, ...signers) =>
  verifyEnvelope(
    readEnvelope(text),
    signers.map((signer) => ({ key: signer.publicKey ?? signer })),
  );
const XML = await sign();

describe('signing', () => {
  it.each([0, 1, 2])(
    'is accepted by npm magic-signatures, with %i bytes over a multiple of three',
    async (extra) => {
      const data = randomBytes(30 + extra);
      const verified = await oracle.verify(
        await oracle.fromXML(await sign({}, data)),
        writePem(alice.publicKey),
      );
      expect(verified.data).toEqual(data);
    },
  );

  it.each(
    ['salmon', 'spec'].flatMap((profile) =>
      ['xml', 'json', 'compact', 'provenance'].map((format) => [profile, format]),
    ),
  )('%s as %s verifies', async (profile, format) => {
    const keyId = sha256(writeMagicKey(alice.publicKey)).toString('base64url');
    const dialect = profile === 'spec' ? 'unpadded' : 'padded';
    expect(await verify(await sign({ profile, format }), bob, alice)).toMatchObject({
      valid: true,
      dialect,
      data: ENTRY,
      keyId,
      signatures: [{ keyId }],
      warnings: [],
    });
  });

  it('writes the diaspora and zot profiles as those servers want them', async () => {
    const post = Buffer.from('<status_message><author>al@example.org</author></status_message>');
    expect(await sign({ profile: 'diaspora', dataType: 'application/xml' }, post)).toContain(
      'key_id="YWxAZXhhbXBsZS5vcmc="',
    );
    const zot = await sign({ profile: 'zot', signerUri: 'https://hub.example/channel/a' });
    expect(JSON.parse(zot)).toMatchObject({
      signed: true,
      sigs: { key_id: 'aHR0cHM6Ly9odWIuZXhhbXBsZS9jaGFubmVsL2E' },
    });
    expect(zot).not.toContain('=');
    expect(await verify(zot, alice)).toMatchObject({ valid: true, dialect: 'unpadded' });
  });

  it.each([
    [{ profile: 'diaspora' }, 'always has application/xml'],
    [{ profile: 'diaspora', dataType: 'application/xml', format: 'json' }, 'always xml'],
    [{ profile: 'zot' }, "needs the channel's URL"],
    [{ dataType: 'a\r\nb' }, 'expected a media type'],
  ])('refuses %j', (options, cause) => expect(sign(options)).rejects.toThrow(cause));

  it('keeps a type as text, and provenance only in an entry', async () => {
    const dataType = 'text/plain; x="<&>"';
    expect(await verify(await sign({ dataType }), alice)).toMatchObject({ valid: true, dataType });
    await expect(sign({ format: 'provenance' }, Buffer.from('<feed></feed>'))).rejects.toThrow(
      'inside an Atom entry',
    );
  });

  it.each([
    ['salmon', 'spec'],
    ['spec', 'salmon'],
  ])('adds a %s signature to a %s envelope, and reports each', async (added, first) => {
    const original = await sign({ profile: first, format: 'compact' }, Buffer.from('four'));
    const { text } = await addSignature(original, bob, { profile: added });
    expect((await verify(text, alice, bob)).signatures).toMatchObject([{ valid: true }, { valid: true }]);
    expect(await verify(text, bob)).toMatchObject({
      valid: true,
      signatures: [{ reason: 'bad_signature' }, { valid: true }],
      warnings: [expect.stringContaining('1 of 2')],
    });
    await expect(addSignature(original, bob, { format: 'compact' })).rejects.toThrow('only one signature');
  });
});

describe('HMAC-SHA256', () => {
  it("signs the draft's base string", async () => {
    const text = await sign(
      { profile: 'spec', format: 'compact', dataType: 'a/b' },
      Buffer.from('hi'),
      createHmacSigner(Buffer.from('secret')),
    );
    const base = 'aGk.YS9i.YmFzZTY0dXJs.SE1BQy1TSEEyNTY';
    expect(text).toBe(`.${createHmac('sha256', 'secret').update(base).digest('base64url')}.${base}`);
    expect((await verify(text, createHmacSigner(Buffer.from('secret')))).valid).toBe(true);
    expect((await verify(text, createHmacSigner(Buffer.from('other')))).valid).toBe(false);
  });

  it('never takes a public key for the secret', async () => {
    for (const secret of [writePem(alice.publicKey), writeMagicKey(alice.publicKey)]) {
      expect(await verify(await sign({}, ENTRY, createHmacSigner(Buffer.from(secret))), alice)).toMatchObject(
        { valid: false, reason: 'no_matching_key' },
      );
    }
  });
});

describe('verifying', () => {
  const compact = async (base, signed = base) =>
    `.${(await alice.sign(Buffer.from(signed))).toString('base64url')}.${base}`;
  const TYPE = 'YXBwbGljYXRpb24vYXRvbSt4bWw';

  it.each([
    ['params-padded', `aGk.${TYPE}=.YmFzZTY0dXJs.UlNBLVNIQTI1Ng==`],
    ['spec-7.1-example', `aGk.${TYPE}=.YmFzZTY0dXJs.UlNBLVNIQTI1Ng`],
    ['unpadded', `aGk.${TYPE}..`],
  ])('reports the dialect %s for %s', async (dialect, base) => {
    expect(await verify(await compact(base), alice)).toMatchObject({ valid: true, dialect });
  });

  it('reads omitted parameters as their defaults', async () => {
    expect(
      (await verify(await compact(`aGk.${TYPE}..`, `aGk.${TYPE}.YmFzZTY0dXJs.UlNBLVNIQTI1Ng`), alice)).valid,
    ).toBe(true);
  });

  it('gives no data for a changed type, and names the option for the data-only dialect', async () => {
    const changed = await verify(XML.replace('atom+xml', 'xml'), alice);
    expect([changed.reason, changed.data]).toEqual(['bad_signature', undefined]);
    expect(await verify(await compact(`aGk.${TYPE}..`, 'aGk='), alice)).toMatchObject({
      valid: false,
      detail: expect.stringContaining('allowDataOnly'),
    });
  });

  it('tries the key that key_id selects first', async () => {
    const keys = ['first', 'second'].map((keyId) => ({ key: alice.publicKey, keyId }));
    const withHint = async (hint) =>
      (await verifyEnvelope(readEnvelope(XML.replace(/key_id="[^"]*"/, `key_id="${hint}"`)), keys)).keyId;
    expect([await withHint('second'), await withHint('unknown')]).toEqual(['second', 'first']);
  });

  it('bounds the work that an envelope can ask for', async () => {
    const many = XML.replace(/ {2}<me:sig.*\n/, (sig) => sig.repeat(16));
    await expect(verify(many, ...Array(32).fill(bob))).rejects.toMatchObject({ code: 'limit_exceeded' });
  });
});

describe('reading', () => {
  it.each(
    Object.entries({
      'a byte-order mark and CRLF': Buffer.from(`\uFEFF\r\n${XML.replaceAll('\n', '\r\n')}`),
      'UTF-16': Buffer.from(`\uFEFF${XML.replace('UTF-8', 'UTF-16')}`, 'utf16le'),
      'another prefix': XML.replace(/\bme(?=[:=])/g, 'salmon'),
      'no prefix': XML.replaceAll('me:', '').replace(':me=', '='),
      'wrapped base64': XML.replace(
        />([\w=-]{40,})</g,
        (_, value) => `>\n${value.replace(/.{20}/g, '$&\n\t')}\n<`,
      ),
      'comments, CDATA and unknown elements': XML.replace(
        '<me:alg>RSA-SHA256',
        '<!-- <!DOCTYPE --><me:new/><me:alg><![CDATA[RSA-SHA256]]>',
      ),
    }),
  )('allows %s', (_, input) => expect(readEnvelope(input)).toEqual(readEnvelope(XML)));

  it('allows raw line breaks in JSON strings, as the draft prints them', async () => {
    const json = await sign({ format: 'json' });
    expect(readEnvelope(json.replace('"data":"', '"data":"\n  '))).toEqual(readEnvelope(json));
  });

  it('finds the envelopes in a feed, and only the signed copy of an entry counts', async () => {
    const body = (text) => text.replace(/^<\?xml.*\n/, '');
    const altered = body(await sign({ format: 'provenance' })).replace('Grüße', 'Altered');
    const envelopes = readEnvelopes(
      `<feed xmlns="http://www.w3.org/2005/Atom">${body(XML)}${altered}</feed>`,
    );
    const verdicts = await Promise.all(
      envelopes.map((envelope) => verifyEnvelope(envelope, [{ key: alice.publicKey }])),
    );
    expect(verdicts).toMatchObject([{ data: ENTRY }, { data: ENTRY }]);
  });

  it.each([
    [XML.replace(/<me:data.*/, ''), 'data: is missing'],
    [XML.replace(/<me:data.*/, '$&$&'), 'data: appears more than once'],
    [XML.replace(/<me:sig.*/, ''), 'sig: is missing'],
    [XML.replace('</me:sig>', '!$&'), 'sig: is not base64url'],
    [XML.replace('RSA-SHA256', 'none'), 'alg: is "none"'],
    [XML.replace('base64url', 'hex'), 'encoding: is "hex"'],
    [XML.replace('\n', '<!DOCTYPE a [<!ENTITY b "c">]>'), 'DTD'],
    [XML.replace('</me:alg>', ''), 'not well-formed'],
    [`${XML}<more/>`, 'more than one root'],
    ['<a>'.repeat(100), 'limit of 64 for depth'],
    ['<feed/>', 'env: '],
    ['{"data": 1}', 'data: is not a string'],
    ['a.b.c', 'six parts'],
  ])('%# names what is wrong', (input, cause) => expect(() => readEnvelope(input)).toThrow(cause));
});
