import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  deriveCondition,
  fulfillCondition,
  inspectCondition,
  parseGuard,
  renderInspection,
  verifyFulfillment,
} from '../../core/conditions/index.ts';
import {
  FORMATS,
  message,
  party,
  prefix,
  preimage,
  rsaParty,
  threshold,
  weighing,
} from '../core/conditions/fixtures.ts';
import { fuzzOptions, mutated, resultOrNamedError } from '../support/fuzz.ts';

const [ann, ben, cat] = ['ann', 'ben', 'cat'].map(party);
const rsa = await rsaParty();
const signers = [ann.signer, ben.signer, rsa.signer];
const tree = threshold(3, prefix('p', ann.leaf), threshold(1, cat.leaf, preimage('x')), rsa.leaf, cat.leaf);
const descriptions = [
  preimage('secret'),
  ann.leaf,
  threshold(1, preimage(''), prefix('p', preimage('y'))),
  tree,
];

describe.each(FORMATS)('mutated %s', async (format) => {
  const samples = await Promise.all(
    descriptions.map(async (description) =>
      inspectCondition((await fulfillCondition(description, { format, message, signers })).fulfillment),
    ),
  );
  const forms = (text, hex) =>
    fc.oneof(mutated([text]).map(String), mutated([hex]).map(String), mutated([Buffer.from(hex, 'hex')]));
  const mutations = (kind) =>
    fc.oneof(
      ...samples.map((sample) => fc.tuple(fc.constant(sample), forms(sample[kind], sample[`${kind}Hex`]))),
    );

  it('fulfillments give a verdict or a named error, and are valid only if unchanged', async () => {
    const holds = async ([sample, input]) => {
      const verdict = await resultOrNamedError(() => verifyFulfillment(sample.condition, input, message));
      if (verdict?.valid) expect(inspectCondition(input).fulfillmentHex).toBe(sample.fulfillmentHex);
      else if (verdict) expect(verdict.detail).toMatch(/^at .+: .+$/);
      await resultOrNamedError(() => renderInspection(inspectCondition(input)));
      await resultOrNamedError(() => fulfillCondition(tree, { format, message, fulfillments: [input] }));
    };
    await fc.assert(fc.asyncProperty(mutations('fulfillment'), holds), fuzzOptions(1000));
  });

  it('conditions give a verdict or a named error, and are met only if unchanged', async () => {
    const holds = async ([sample, input]) => {
      const verdict = await resultOrNamedError(() => verifyFulfillment(input, sample.fulfillment, message));
      if (verdict?.valid) expect(inspectCondition(input).condition).toBe(sample.condition);
      await resultOrNamedError(() => renderInspection(inspectCondition(input)));
    };
    await fc.assert(fc.asyncProperty(mutations('condition'), holds), fuzzOptions(1000));
  });

  it('descriptions give a condition or a named error', async () => {
    const nodes = [
      ...descriptions,
      rsa.leaf,
      prefix('', ben.leaf),
      threshold(2, weighing(2, ann.leaf), ben.leaf),
      { type: 'key', name: 'k' },
      { type: 'condition', condition: samples[3].condition },
    ];
    const member = fc.constantFrom(
      'type',
      'of',
      'threshold',
      'weight',
      'name',
      'maxMessageLength',
      'prefix',
      'preimage',
      'publicKey',
      'modulus',
      'condition',
    );
    const value = fc.oneof(
      fc.jsonValue(),
      fc.nat(),
      fc.constantFrom(...nodes),
      mutated([ann.leaf.publicKey, rsa.leaf.modulus]).map(String),
    );
    const holds = async (node, name, replacement) => {
      const description = threshold(1, { ...node, [name]: replacement });
      const condition = await resultOrNamedError(() => deriveCondition(description, { format }));
      if (condition) expect(inspectCondition(condition)).toMatchObject({ condition, supported: true });
      await resultOrNamedError(() => parseGuard(description));
    };
    await fc.assert(fc.asyncProperty(fc.constantFrom(...nodes), member, value, holds), fuzzOptions(500));
  });
});
