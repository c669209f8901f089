import { expect, it } from 'vitest';
import {
  deriveCondition,
  fulfillCondition,
  inspectCondition,
  renderInspection,
} from '../../../core/conditions/index.ts';
import { errorOf, party, prefix, preimage, threshold, weighing } from './fixtures.ts';

const [ann, ben] = ['ann', 'ben'].map(party);

it('gives the XRP Ledger its upper-case hex, and tells the two kinds apart', () => {
  const conditionHex = 'A0258020E3B0C44298FC1C149AFBF4C8996FB92427AE41E4649B934CA495991B7852B855810100';
  expect(inspectCondition('oAKAAA')).toMatchObject({
    kind: 'fulfillment',
    encoding: 'der',
    conditionHex,
    fulfillmentHex: 'A0028000',
  });
  expect(inspectCondition(conditionHex.toLowerCase())).toMatchObject({
    kind: 'condition',
    type: 'preimage',
    conditionHex,
    supported: true,
  });
});

it.each([
  ['cc:5:40:AA:1', 'type 5'],
  [`cc:2:49:${'A'.repeat(43)}:100`, 'feature-0x40'],
  [`cc:0:3:${'A'.repeat(43)}:999999`, 'length of 999999'],
  [`A22B8020${'00'.repeat(32)}810302000082020204`, 'type-5'],
  [`ni:///sha-256;${'A'.repeat(43)}?fpt=preimage-sha-256&cost=99999999`, 'cost of 99999999'],
])('says why %s is not supported', (condition, cause) => {
  const inspection = inspectCondition(condition);
  expect(inspection).toMatchObject({ supported: false, unsupportedReason: expect.stringContaining(cause) });
  expect(renderInspection(inspection)).toContain(`no: ${inspection.unsupportedReason}`);
});

it('prints the tree', async () => {
  const description = threshold(3, weighing(2, prefix('to:', ann.leaf)), preimage('\u001b[2J'), ben.leaf);
  const inspection = inspectCondition(
    (await fulfillCondition(description, { signers: [ann.signer] })).fulfillment,
  );
  expect(JSON.parse(JSON.stringify(inspection))).toStrictEqual(inspection);
  expect(renderInspection(inspection).split('\n').slice(-5)).toEqual([
    'threshold 3 of 4',
    '├─ [0] preimage 1B5B324A (4 bytes)',
    `├─ [1] ed25519 not fulfilled: ${deriveCondition(ben.leaf)}`,
    '└─ [2] prefix (weight 2) "to:" (3 bytes)',
    `   └─ ed25519 key ${ann.leaf.publicKey}`,
  ]);
});

it('says why a value is neither kind', () => {
  expect(errorOf(() => inspectCondition('A002800000')).message).toMatch(
    /neither a condition \(.+\) nor a fulfillment \(.*left over/,
  );
});
