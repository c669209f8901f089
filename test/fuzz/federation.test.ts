import fc from 'fast-check';
import { expect, it } from 'vitest';
import { authorOf, readEnvelopes, signEnvelope, verifyEnvelope } from '../../core/magic/index.ts';
import {
  describeIdentity,
  hostOf,
  normalizeResource,
  writeHcard,
  writeJrd,
  writeXrd,
} from '../../discovery/index.ts';
import { candidatesIn, keysFrom } from '../../discovery/resolve/keys.ts';
import { readDescriptor, readHcardKeys } from '../../discovery/resolve/read.ts';
import { fuzzOptions, mutated, resultOrNamedError } from '../support/fuzz.ts';
import { ATOM, atomEntry, newRsaSigner } from '../support/magic.ts';

const signer = await newRsaSigner();
const ENTRY = Buffer.from(atomEntry('acct:alice@example.org'));
const identity = { subject: 'acct:alice@example.org', aliases: [], links: [], keys: [signer.publicKey] };

it('never verifies a damaged envelope to other data, and fails only by name', async () => {
  const samples = await Promise.all(
    ['xml', 'json', 'compact', 'provenance'].map(
      async (format) => (await signEnvelope(ENTRY, signer, { ...ATOM, format })).text,
    ),
  );
  const property = fc.asyncProperty(mutated(samples), async (input) => {
    for (const envelope of (await resultOrNamedError(() => readEnvelopes(input))) ?? []) {
      authorOf(envelope);
      const { valid, data } = await verifyEnvelope(envelope, [{ key: signer.publicKey }]);
      expect(data).toEqual(valid ? ENTRY : undefined);
    }
  });
  await fc.assert(property, fuzzOptions(1000));
});

it('reads a damaged discovery document as keys or a named error', async () => {
  const descriptor = describeIdentity(identity, 'https://example.org');
  const samples = [
    writeJrd(descriptor),
    writeXrd(descriptor),
    writeHcard(identity, { name: 'A', guid: 'g' }),
  ];
  const property = fc.asyncProperty(mutated(samples), async (input) => {
    const read = await resultOrNamedError(() => readDescriptor(input));
    const candidates = [
      ...(read ? candidatesIn(read, '') : []),
      ...readHcardKeys(input.toString()).map((text) => ({ text, source: '' })),
    ];
    expect(keysFrom(candidates).filter(({ value }) => !value.startsWith('RSA.'))).toEqual([]);
  });
  await fc.assert(property, fuzzOptions(1000));
});

it('keeps any name or link as text', () => {
  const text = fc.string({
    unit: fc.constantFrom(...'<>&"\' é\n', ']]>', '<pre class="key">'),
    minLength: 1,
  });
  const property = fc.property(text, (value) => {
    const descriptor = describeIdentity(
      {
        ...identity,
        links: [{ rel: value, href: value, titles: { en: value }, properties: { [value]: value } }],
      },
      '',
    );
    for (const write of [writeXrd, writeJrd])
      expect(readDescriptor(write(descriptor)).links.slice(1)).toMatchObject([{ rel: value, href: value }]);
    expect(
      readHcardKeys(writeHcard(identity, { name: value, guid: value, photo: value, url: value })),
    ).toHaveLength(1);
  });
  fc.assert(property, fuzzOptions());
});

it('normalises a resource to one that stays as it is, on a plain host', async () => {
  const property = fc.asyncProperty(
    mutated(['acct:alice@example.org:8443', 'https://example.org/@alice']),
    async (input) => {
      const normal = await resultOrNamedError(() => normalizeResource(input.toString()));
      if (normal)
        expect([normalizeResource(normal), hostOf(normal)]).toEqual([
          normal,
          expect.not.stringMatching(/[/@?#\s\\]/),
        ]);
    },
  );
  await fc.assert(property, fuzzOptions(1000));
});
