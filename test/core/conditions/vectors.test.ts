import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { deriveCondition, inspectCondition, verifyFulfillment } from '../../../core/conditions/index.ts';
import { hasCode } from '../../../core/errors.ts';
import { needs, vectorsDir } from '../../support/needs.ts';

const load = (...path) => JSON.parse(readFileSync(join(vectorsDir, 'conditions', ...path), 'utf8'));
const hex = (text) => Buffer.from(text, 'hex');

function accepts(...args) {
  try {
    return verifyFulfillment(...args).valid;
  } catch (error) {
    if (hasCode(error, 'malformed_condition', 'malformed_fulfillment')) return false;
    throw error;
  }
}

function describeVector({ type, subfulfillment, subfulfillments, signature: _, ...members }) {
  const of = subfulfillment ? describeVector(subfulfillment) : subfulfillments?.map(describeVector);
  return { type: type.replace('-sha-256', ''), ...members, ...(of && { of }) };
}

needs('vectors').describe('OER vectors', () => {
  it.each(load('oer.json').cases)('$name', (vector) => {
    const { condition, conditionHex, fulfillment, fulfillmentHex, messageHex, valid } = vector;
    const pairs = [
      [condition, fulfillment],
      [conditionHex, fulfillmentHex],
    ].filter((pair) => !pair.includes(null));
    if (conditionHex !== null && fulfillmentHex !== null)
      pairs.push([hex(conditionHex), hex(fulfillmentHex)]);
    expect(pairs).not.toHaveLength(0);
    for (const pair of pairs) expect(accepts(...pair, hex(messageHex))).toBe(valid);
    if (valid) expect(inspectCondition(fulfillment)).toMatchObject({ condition, supported: true });
  });
});

needs('vectors').describe('DER vectors', () => {
  const files = readdirSync(join(vectorsDir, 'conditions/der')).filter((name) => name.endsWith('.json'));
  it.each(files)('%s', (file) => {
    const { json, conditionUri, conditionBinary, fulfillment, message, cost, subtypes } = load('der', file);
    const verdict = file.startsWith('0008') ? { valid: false, reason: 'message_too_long' } : { valid: true };
    expect(verifyFulfillment(conditionUri, fulfillment, hex(message))).toMatchObject(verdict);
    expect(verifyFulfillment(hex(conditionBinary), hex(fulfillment), hex(message))).toMatchObject(verdict);
    expect(deriveCondition(describeVector(json), { format: 'der' })).toBe(conditionUri);
    const inspection = inspectCondition(fulfillment);
    expect(inspection).toMatchObject({
      condition: conditionUri,
      conditionHex: conditionBinary,
      fulfillment: hex(fulfillment).toString('base64url'),
      tree: { cost },
    });
    expect(inspection.tree.subtypes.map((name) => `${name}-sha-256`).sort()).toEqual(subtypes);
  });
});

needs('vectors').describe('ledger examples', () => {
  it.each(load('ledger-examples.json').cases)(
    '$name',
    ({ condition, conditionHex, fulfillment, fulfillmentHex, messageHex, valid }) => {
      expect(accepts(condition, fulfillment ?? fulfillmentHex, hex(messageHex))).toBe(valid);
      expect(accepts(conditionHex, fulfillmentHex, hex(messageHex))).toBe(valid);
    },
  );
});
