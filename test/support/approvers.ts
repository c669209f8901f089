import { signCondition } from '../../core/conditions/index.ts';
import { createSigner, generateKey } from '../../core/keys/index.ts';

export async function newApprover(name) {
  const key = await generateKey('ed25519');
  return {
    key,
    leaf: { type: 'ed25519', name, publicKey: key.export({ format: 'jwk' }).x },
    sign: async (statement) => (await signCondition(Buffer.from(statement), createSigner(key))).fulfillment,
  };
}

/** Two of three, with a way to get a request through it. */
export async function twoOfThree(client) {
  const approvers = await Promise.all(['ann', 'ben', 'cy'].map(newApprover));
  const approve = async ({ id, statement }) => {
    for (const approver of approvers.slice(0, 2))
      await client.approvals.approve(id, await approver.sign(statement));
    return { approval: id };
  };
  return {
    approvers,
    approve,
    guard: { type: 'threshold', threshold: 2, of: approvers.map(({ leaf }) => leaf) },
  };
}

/** The approval that a request asks for. */
export async function approvalFor(request) {
  const error = await request.then(
    () => new Error('the guard let the request through'),
    (refusal) => refusal,
  );
  if (error.code !== 'approval_required') throw error;
  return error.extensions.approval;
}
