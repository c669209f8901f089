import { createPrivateKey, generateKeyPairSync } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  deriveCondition,
  fulfillCondition,
  signCondition,
  verifyFulfillment,
} from '../../../core/conditions/index.ts';
import { createSigner } from '../../../core/keys/index.ts';
import { fuzzOptions } from '../../support/fuzz.ts';
import {
  FORMATS,
  message,
  party,
  prefix,
  preimage,
  rsaParty,
  spyOn,
  subsets,
  threshold,
  weighing,
} from './fixtures.ts';

const parties = ['ann', 'ben', 'cat', 'dan', 'eve', 'fay'].map(party);
const [ann, ben, cat] = parties;
const rsa = await rsaParty();
const calls = (signers) => signers.map(({ sign }) => sign.mock.calls.length);

async function fulfilled(description, options) {
  const pair = await fulfillCondition(description, { message, ...options });
  expect(verifyFulfillment(pair.condition, pair.fulfillment, message).valid).toBe(true);
  return pair;
}

describe.each(FORMATS)('in %s', (format) => {
  const twoOfThree = threshold(2, ann.leaf, ben.leaf, { ...cat.leaf, name: 'Cat' });
  const opaque = (node) => ({ type: 'condition', condition: deriveCondition(node, { format }) });

  it('signs with one key of either kind', async () => {
    for (const { signer, leaf } of [ann, rsa]) {
      const { condition, fulfillment } = await signCondition(message, signer, format);
      expect(condition).toBe(deriveCondition(leaf, { format }));
      expect(verifyFulfillment(condition, fulfillment, message)).toMatchObject({ valid: true, warnings: [] });
    }
  });

  it('asks only as many signers as it needs', async () => {
    const signers = [ann, ben, cat].map(spyOn);
    await fulfilled(twoOfThree, { format, signers });
    expect(calls(signers).sort()).toEqual([0, 1, 1]);
  });

  it('prefers preimages and supplied signatures, in either encoding', async () => {
    const signers = [ann, ben, rsa].map(spyOn);
    const fulfillments = [await ben.sign(message, 'oer'), await rsa.sign(message, 'der')];
    await fulfilled(threshold(3, ann.leaf, ben.leaf, rsa.leaf, preimage('x'.repeat(999))), {
      format,
      signers,
      fulfillments,
    });
    expect(calls(signers)).toEqual([0, 0, 0]);
  });

  it('asks nobody when it cannot be met, and says what is missing', async () => {
    const signers = [spyOn(ann)];
    const fulfillments = [await cat.sign(Buffer.from('other')), await rsa.sign()];
    const error = await fulfillCondition(twoOfThree, { format, message, signers, fulfillments }).catch(
      (e) => e,
    );
    expect(error.code).toBe('unfulfillable');
    expect(error.message).toContain(
      `1 more towards a threshold of 2, from [a signature by Ed25519 key ${ben.leaf.publicKey}`,
    );
    expect(error.message).toMatch(/"Cat" \(fulfillments\[0\] is not valid.*no use for fulfillments\[1\]$/);
    expect(calls(signers)).toEqual([0]);
  });

  it('signs the inner prefix, the outer prefix and the message, once for a key listed twice', async () => {
    const signer = spyOn(ann);
    const description = prefix('outer ', threshold(3, prefix('inner ', ann.leaf), ann.leaf, ann.leaf));
    await fulfilled(description, { format, signers: [signer] });
    expect(signer.sign.mock.calls.map(String).sort()).toEqual([`inner outer ${message}`, `outer ${message}`]);
  });

  it('checks a supplied signature against the message at its node', async () => {
    const description = prefix('to:', ann.leaf);
    const fulfillments = [await ann.sign()];
    await expect(fulfilled(description, { format, fulfillments })).rejects.toMatchObject({
      code: 'unfulfillable',
    });
    await fulfilled(description, {
      format,
      fulfillments: [...fulfillments, await ann.sign(Buffer.from(`to:${message}`))],
    });
  });

  it("uses another party's subtree, whether it is described or only a condition", async () => {
    const { fulfillment } = await fulfilled(twoOfThree, { format, signers: [ann.signer, ben.signer] });
    const options = { format, fulfillments: [fulfillment], signers: [rsa.signer] };
    expect((await fulfilled(threshold(2, opaque(twoOfThree), rsa.leaf), options)).condition).toBe(
      (await fulfilled(threshold(2, twoOfThree, rsa.leaf), options)).condition,
    );
  });

  it('resolves stored keys by name', async () => {
    const keys = new Map([['ours', ann.signer.publicKey]]);
    const { condition } = await fulfilled(
      { type: 'key', name: 'ours' },
      { format, keys, signers: [ann.signer] },
    );
    expect(condition).toBe(deriveCondition(ann.leaf, { format }));
  });
});

it('signs no message longer than a prefix allows', async () => {
  const signers = [spyOn(ann)];
  const allowing = (maxMessageLength) =>
    fulfilled({ ...prefix('p', ann.leaf), maxMessageLength }, { format: 'der', signers });
  await expect(allowing(message.length - 1)).rejects.toThrow('a message of at most 12 bytes');
  expect(calls(signers)).toEqual([0]);
  await allowing(message.length);
});

it('says which supplied fulfillment cannot be read', async () => {
  await expect(fulfillCondition(ann.leaf, { fulfillments: ['cf:0:', 'cf:4:AA'] })).rejects.toMatchObject({
    code: 'malformed_fulfillment',
    message: expect.stringMatching(/^fulfillments\[1\]/),
  });
});

it('refuses an RSA key whose exponent a condition cannot state', async () => {
  const { privateKey } = generateKeyPairSync('rsa', {
    modulusLength: 1024,
    publicExponent: 3,
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  });
  await expect(signCondition(message, createSigner(createPrivateKey(privateKey)))).rejects.toMatchObject({
    code: 'unsupported_algorithm',
  });
});

it('makes as few signatures as any subset of weighted branches would', async () => {
  const branch = fc.record({ weight: fc.integer({ min: 1, max: 9 }), signatures: fc.nat(3) });
  const isFewest = async (branches, pick) => {
    const total = (some, member) => some.reduce((sum, each) => sum + each[member], 0);
    const needed = 1 + (pick % total(branches, 'weight'));
    const of = branches.map(({ weight, signatures }, index) => {
      const leaves = parties.slice(0, signatures).map(({ leaf }) => leaf);
      return weighing(
        weight,
        prefix(`${index}`, signatures ? threshold(signatures, ...leaves) : preimage('')),
      );
    });
    const signers = parties.map(spyOn);
    await fulfilled(threshold(needed, ...of), { signers });
    const costs = subsets(branches)
      .filter((some) => total(some, 'weight') >= needed)
      .map((some) => total(some, 'signatures'));
    expect(calls(signers).reduce((a, b) => a + b)).toBe(Math.min(...costs));
  };
  await fc.assert(
    fc.asyncProperty(fc.array(branch, { minLength: 1, maxLength: 7 }), fc.nat(), isFewest),
    fuzzOptions(100),
  );
});
