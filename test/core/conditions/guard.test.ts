import { describe, expect, it } from 'vitest';
import {
  approverOf,
  approversOf,
  assembleGuard,
  deriveCondition,
  guardCondition,
  guardKeys,
  parseGuard,
  verifyFulfillment,
} from '../../../core/conditions/index.ts';
import {
  base64,
  errorOf,
  FORMATS,
  party,
  prefix,
  preimage,
  rsaParty,
  message as statement,
  subsets,
  threshold,
  weighing,
} from './fixtures.ts';

const people = { a: party('ann'), b: party('ben'), c: await rsaParty(), L: party('lead') };
const { a, b, c, L: lead } = people;

/** Of all groups of approvers, those that meet the guard and contain no smaller group that does. */
async function smallestGroups(value) {
  const guard = parseGuard(value);
  const groups = subsets(Object.keys(people)).map((names) => names.join(''));
  const enough = [];
  for (const group of groups) {
    const fulfillment = await assembleGuard(
      guard,
      await Promise.all([...group].map((name) => people[name].sign())),
      statement,
    );
    if (fulfillment === undefined) continue;
    expect(verifyFulfillment(guardCondition(guard), fulfillment, statement).valid).toBe(true);
    if (!enough.some((smaller) => [...smaller].every((name) => group.includes(name)))) enough.push(group);
  }
  return enough.sort();
}

describe('policies that name nobody twice', () => {
  it('two of these three, or the security lead and one other', async () => {
    expect(await smallestGroups(threshold(2, a.leaf, b.leaf, c.leaf, lead.leaf))).toEqual([
      'aL',
      'ab',
      'ac',
      'bL',
      'bc',
      'cL',
    ]);
  });

  it('all three, or the security lead and one other', async () => {
    expect(await smallestGroups(threshold(3, a.leaf, b.leaf, c.leaf, weighing(2, lead.leaf)))).toEqual([
      'aL',
      'abc',
      'bL',
      'cL',
    ]);
  });

  it('the security lead and any one of three', async () => {
    expect(await smallestGroups(threshold(2, lead.leaf, threshold(1, a.leaf, b.leaf, c.leaf)))).toEqual([
      'aL',
      'bL',
      'cL',
    ]);
  });
});

it.each([
  ['without a signature', threshold(1, a.leaf, preimage('x'))],
  ['no prefix', prefix('x', a.leaf)],
  ['hides who', threshold(1, { type: 'condition', condition: deriveCondition(a.leaf) })],
  ['stored key', { type: 'key', name: 'release' }],
  [
    'guard.of[1].of[0]: names the same approver as guard.of[0]',
    threshold(
      2,
      a.leaf,
      threshold(1, { type: 'ed25519', publicKey: a.signer.publicKey.point.toString('hex') }),
    ),
  ],
  [
    'same approver',
    threshold(2, c.leaf, { type: 'rsa', modulus: base64([0, ...c.signer.publicKey.modulus]) }),
  ],
  ['same approver', threshold(2, { ...a.leaf, name: 'Ann' }, { ...b.leaf, name: 'Ann' })],
  ['at least 2048 bits', { type: 'rsa', modulus: base64(Buffer.alloc(128, 255)) }],
  ['large order', { type: 'ed25519', publicKey: '00'.repeat(32) }],
  ['cannot be met', threshold(3, a.leaf, b.leaf)],
  ['guard.threshold', threshold(0, a.leaf)],
  ['at most 100', threshold(1, ...Array.from({ length: 101 }, (_, index) => party(`${index}`).leaf))],
])('refuses a guard: %s', (cause, value) => {
  expect(errorOf(() => parseGuard(value))).toEqual({
    code: 'invalid_guard',
    message: expect.stringContaining(cause),
  });
});

describe('approvals', () => {
  const guard = parseGuard(threshold(2, { ...a.leaf, name: 'Ann' }, b.leaf, c.leaf));

  it('lists the approvers and their keys', () => {
    expect(approversOf(guard).map(({ id }) => id)).toEqual(
      [a, b, c].map(({ leaf }) => deriveCondition(leaf)),
    );
    expect(guardKeys(guard)).toMatchObject([
      { point: a.signer.publicKey.point },
      { algorithm: 'ed25519' },
      { bits: 2048 },
    ]);
  });

  it.each(FORMATS)('knows the approver of a signature in %s', async (format) => {
    expect(approverOf(guard, await a.sign(statement, format), statement)).toEqual({
      id: deriveCondition(a.leaf),
      name: 'Ann',
    });
    expect(approverOf(guard, await c.sign(statement, format), statement)).toEqual({
      id: deriveCondition(c.leaf),
    });
  });

  it('refuses a stranger, another statement and a preimage', async () => {
    for (const fulfillment of [await lead.sign(), await a.sign(Buffer.from('other')), 'cf:0:']) {
      expect(errorOf(() => approverOf(guard, fulfillment, statement)).code).toBe('invalid_approval');
    }
  });

  it('counts an approver once, and only for this statement', async () => {
    const fulfillments = [await a.sign(), await a.sign(statement, 'der'), await b.sign(Buffer.from('other'))];
    expect(await assembleGuard(guard, fulfillments, statement)).toBeUndefined();
  });
});
