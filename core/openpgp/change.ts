import { SealwaxError } from '../errors.ts';
import type { AsymmetricSigner } from '../keys/signer.ts';
import { quote } from '../text.ts';
import {
  type Binding,
  type Bound,
  lastChange,
  type VerifiedCertificate,
  verifyCertificate,
} from './bindings.ts';
import { componentsOf, type KeyComponent, readCertificate, writeCertificate } from './certificate.ts';
import { KEY_FLAG, REVOCATION, SIGNATURE, SUBPACKET } from './constants.ts';
import { toSeconds } from './fields.ts';
import { holdsKey } from './key-packet.ts';
import {
  isMarkedPrimary,
  isUserRevoked,
  type KeyState,
  LATEST,
  primaryStateAt,
  subkeyStateAt,
  userIdOf,
  userIdsAt,
} from './key-state.ts';
import { normalizeFingerprint } from './names.ts';
import {
  bindSigningSubkey,
  type Edit,
  expirySubpackets,
  PRIMARY_MARK,
  selfSign,
  userComponent,
} from './self-signature.ts';
import type { Subpacket } from './signature-packet.ts';

// Changes only add packets: a verifier judges an old signature by the self-signatures of its day.
// Each is dated no earlier than `nextSelfSignatureTime`, so that it wins.

export type RevocationReason = 'unspecified' | 'superseded' | 'compromised' | 'retired';

interface Change extends Edit {
  verified: VerifiedCertificate;
  state: KeyState;
}

const MAX_COMMENT_BYTES = 1024;

const NOT_INHERITED: number[] = [
  SUBPACKET.creationTime,
  SUBPACKET.signatureExpiry,
  SUBPACKET.keyExpiry,
  SUBPACKET.issuerKeyId,
  SUBPACKET.issuerFingerprint,
  SUBPACKET.embeddedSignature,
];

/** Sets the expiry of the primary key, the named subkeys, and live encryption subkeys that have one. */
export async function extendCertificate(
  certificate: Buffer,
  primary: AsymmetricSigner,
  { expiresAt, subkeys }: { expiresAt: Date | undefined; subkeys: string[] },
  time: Date,
): Promise<Buffer> {
  const change = beginUnlessRevoked(certificate, primary, time);
  const { verified, state } = change;
  const expires = expiresAt ? toSeconds(expiresAt) : Infinity;
  const named = subkeys.map((fingerprint) => findKey(verified, fingerprint));
  const followsPrimary = (subkey: Bound<KeyComponent>): boolean => {
    const own = subkeyStateAt(subkey, { ...state, expires: Infinity }, LATEST);
    // One that lapsed only together with the primary key comes back with it.
    const isLive = own.expires > change.time || own.expires >= state.expires;
    return ((own.flags ?? 0) & KEY_FLAG.encrypt) !== 0 && own.expires < Infinity && isLive;
  };
  for (const bound of [verified.primary, ...verified.users]) {
    if (!isUserRevoked(bound, LATEST)) await rebind(change, bound, expires);
  }
  for (const subkey of verified.subkeys) {
    // Sequoia would take a newer binding as undoing a revocation.
    if (subkey.revocations.length > 0) continue;
    if (named.includes(subkey) || followsPrimary(subkey)) await rebind(change, subkey, expires);
  }
  return writeCertificate(change.certificate);
}

/** The new subkey comes last, and expires with the primary key. */
export async function addSigningSubkey(
  certificate: Buffer,
  primary: AsymmetricSigner,
  { subkey }: { subkey: AsymmetricSigner },
  time: Date,
): Promise<Buffer> {
  const change = beginUnlessRevoked(certificate, primary, time);
  if (change.state.expires <= change.time)
    throw new SealwaxError('key_expired', 'the key has expired; extend it first');
  if (componentsOf(change.certificate).some(({ key }) => key && holdsKey(key, subkey.publicKey))) {
    throw new SealwaxError('already_exists', 'the certificate already holds this key');
  }
  await bindSigningSubkey(change, subkey, change.state.expires);
  return writeCertificate(change.certificate);
}

/**
 * Revokes the subkey with this fingerprint, or else the whole key. `superseded` and `retired` leave
 * valid the signatures of earlier seconds; the other reasons void them all.
 */
export async function revokeCertificate(
  certificate: Buffer,
  primary: AsymmetricSigner,
  {
    fingerprint,
    reason,
    comment = '',
  }: { fingerprint?: string | undefined; reason: RevocationReason; comment?: string | undefined },
  time: Date,
): Promise<Buffer> {
  if (Buffer.byteLength(comment) > MAX_COMMENT_BYTES) {
    throw new SealwaxError(
      'invalid_request',
      `a revocation's comment is at most ${MAX_COMMENT_BYTES} bytes long`,
    );
  }
  const change = begin(certificate, primary, time);
  const target = fingerprint === undefined ? change.verified.primary : findKey(change.verified, fingerprint);
  const type = target === change.verified.primary ? SIGNATURE.keyRevocation : SIGNATURE.subkeyRevocation;
  await selfSign(change, target.component, type, [reasonSubpacket(REVOCATION[reason], comment)]);
  return writeCertificate(change.certificate);
}

/** The primary user ID stays as it is. A revoked user ID can be added again. */
export async function addUserId(
  certificate: Buffer,
  primary: AsymmetricSigner,
  { userId }: { userId: string },
  time: Date,
): Promise<Buffer> {
  const change = beginUnlessRevoked(certificate, primary, time);
  const { verified, state } = change;
  const live = liveUserIds(verified);
  if (live.some((user) => userIdOf(user) === userId)) {
    throw new SealwaxError('already_exists', `the key already has the user ID ${quote(userId)}`);
  }
  const fresh = userComponent(userId);
  const { users } = change.certificate;
  const user = users.find(({ packet }) => packet.body.equals(fresh.packet.body)) ?? fresh;
  if (user === fresh) users.push(fresh);
  if (live[0] && !isMarkedPrimary(live[0].bindings.at(-1)))
    await rebind(change, live[0], state.expires, true);
  await selfSign(change, user, SIGNATURE.positiveCertification, [
    ...inherited(state.bindings[0]).filter(({ type }) => type !== SUBPACKET.primaryUserId),
    ...expirySubpackets(state.key, state.expires),
  ]);
  return writeCertificate(change.certificate);
}

export async function revokeUserId(
  certificate: Buffer,
  primary: AsymmetricSigner,
  { userId }: { userId: string },
  time: Date,
): Promise<Buffer> {
  const change = beginUnlessRevoked(certificate, primary, time);
  const live = liveUserIds(change.verified);
  const user = live.find((each) => userIdOf(each) === userId);
  if (!user) throw new SealwaxError('not_found', `the key has no live user ID ${quote(userId)}`);
  if (live.length === 1)
    throw new SealwaxError('conflict', 'the last user ID cannot be revoked; add another first');
  const reason = reasonSubpacket(REVOCATION.userIdInvalid, '');
  await selfSign(change, user.component, SIGNATURE.certificationRevocation, [reason]);
  return writeCertificate(change.certificate);
}

function begin(bytes: Buffer, signer: AsymmetricSigner, time: Date): Change {
  const certificate = readCertificate(bytes);
  if (!holdsKey(certificate.primary.key, signer.publicKey)) {
    throw new SealwaxError('invalid_key', "the signer is not the certificate's primary key");
  }
  const verified = verifyCertificate(certificate);
  const state = primaryStateAt(verified, LATEST);
  return { certificate, signer, verified, state, time: Math.max(toSeconds(time), lastChange(verified) + 1) };
}

function beginUnlessRevoked(bytes: Buffer, signer: AsymmetricSigner, time: Date): Change {
  const change = begin(bytes, signer, time);
  if (change.state.revoked < Infinity)
    throw new SealwaxError('key_revoked', 'a revoked key cannot be changed; create a new one');
  return change;
}

/** Repeats the component's newest binding, if it has one, with this expiry. */
async function rebind(change: Change, bound: Bound, expires: number, addsUserId = false): Promise<void> {
  const binding = bound.bindings.at(-1);
  if (!binding) return;
  // Without a mark the newest user ID is the primary one, and the change would move it.
  const [first, second] = liveUserIds(change.verified);
  const needsMark = bound === first && (second !== undefined || addsUserId) && !isMarkedPrimary(binding);
  await selfSign(change, bound.component, binding.type, [
    ...inherited(binding),
    ...expirySubpackets(bound.component.key ?? change.state.key, expires),
    ...(needsMark ? [PRIMARY_MARK] : []),
    ...(binding.backSignature ? [{ type: SUBPACKET.embeddedSignature, body: binding.backSignature }] : []),
  ]);
}

function inherited(binding: Binding | undefined): Subpacket[] {
  return binding?.hashed.filter(({ type }) => !NOT_INHERITED.includes(type)) ?? [];
}

function liveUserIds(verified: VerifiedCertificate): Bound[] {
  return userIdsAt(verified, LATEST).filter((user) => !isUserRevoked(user, LATEST));
}

function findKey({ primary, subkeys }: VerifiedCertificate, fingerprint: string): Bound<KeyComponent> {
  const wanted = normalizeFingerprint(fingerprint);
  const found = [primary, ...subkeys].find(
    ({ component: { key } }) => key.fingerprint === wanted || key.keyId === wanted,
  );
  if (!found) throw new SealwaxError('key_not_found', `the certificate has no key ${quote(fingerprint)}`);
  return found;
}

function reasonSubpacket(code: number, comment: string): Subpacket {
  return { type: SUBPACKET.revocationReason, body: Buffer.concat([Buffer.of(code), Buffer.from(comment)]) };
}
