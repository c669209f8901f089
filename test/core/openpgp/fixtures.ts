import { expect } from 'vitest';
import { createSigner, generateKey } from '../../../core/keys/index.ts';
import {
  createCertificate,
  describeCertificate,
  signOpenPgp,
  verifyOpenPgp,
} from '../../../core/openpgp/index.ts';

export const ALICE = 'Alice Ångström <alice@example.org>';
export const DATA = Buffer.from('release 1.0\n- a dash\nFrom here\n');

const start = Math.floor(Date.now() / 1000) * 1000 - 100 * 86_400_000;

/** Peers use the real clock, so day 100 is today. */
export const day = (count) => new Date(start + count * 86_400_000);

export const newSigner = async (type = 'ed25519') => createSigner(await generateKey(type));

/** The certificate's last key, or the one with this fingerprint, ready to sign. */
export async function signingKey(certificate, signer, fingerprint) {
  const { keys } = await describeCertificate(certificate);
  const key = keys.findLast((each) => !fingerprint || each.fingerprint === fingerprint);
  return { signer, fingerprint: Buffer.from(key.fingerprint, 'hex'), createdAt: key.createdAt };
}

export async function newKey({ type = 'ed25519', withSubkey = true, userIds = [ALICE], expiresAt } = {}) {
  const privateKeys = await Promise.all((withSubkey ? [type, type] : [type]).map(generateKey));
  const [primary, subkey] = privateKeys.map((privateKey) => createSigner(privateKey));
  const certificate = await createCertificate({ primary, subkey, userIds, createdAt: day(0), expiresAt });
  const info = await describeCertificate(certificate);
  return { certificate, info, primary, privateKeys, key: await signingKey(certificate, subkey ?? primary) };
}

export const sign = (key, time = day(1), options = {}) => signOpenPgp(DATA, key, { time, ...options });

export const verify = (certificate, signature, options = {}) =>
  verifyOpenPgp({ certificates: [certificate], signature, data: DATA, now: new Date(), ...options });

export const failure = (code) => expect.objectContaining({ name: 'SealwaxError', code });

/** The bytes, cut at these positions. */
export function cut(bytes, positions) {
  const ends = [...positions.map((at) => at % (bytes.length + 1)).sort((a, b) => a - b), bytes.length];
  return ends.map((end, i) => bytes.subarray(ends[i - 1] ?? 0, end));
}
