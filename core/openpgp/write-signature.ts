import type { Hash } from 'node:crypto';
import { SealwaxError } from '../errors.ts';
import type { AsymmetricSigner, HashName } from '../keys/signer.ts';
import { HASH, SUBPACKET, TAG } from './constants.ts';
import { mpi, uint } from './fields.ts';
import { algorithmOf } from './key-packet.ts';
import { createPacket, type Packet, writeLength } from './packets.ts';
import { type Subpacket, trailerOf } from './signature-packet.ts';

export interface SignatureRequest {
  type: number;
  hash: HashName;
  /** Has taken in the signed data, and is used up. */
  state: Hash;
  hashed: Subpacket[];
  keyId: Buffer;
}

/** The subpackets that each of our signatures starts with. */
export function timeAndIssuer(time: number, fingerprint: Buffer): Subpacket[] {
  return [
    { type: SUBPACKET.issuerFingerprint, body: Buffer.concat([uint(4, 1), fingerprint]) },
    { type: SUBPACKET.creationTime, body: uint(time, 4) },
  ];
}

/** A version 4 signature packet (RFC 9580, section 5.2.3). */
export async function writeSignature(signer: AsymmetricSigner, request: SignatureRequest): Promise<Packet> {
  const { type, hash, state, hashed, keyId } = request;
  const head = Buffer.from([4, type, algorithmOf(signer.publicKey), HASH[hash]]);
  const covered = Buffer.concat([head, ...writeArea(hashed)]);
  const digest = state.update(trailerOf(covered)).digest();
  // Not critical: rpm 4.16 and older refuse a critical key ID.
  const unhashed = writeArea([{ type: SUBPACKET.issuerKeyId, body: keyId }]);
  const value = await signDigest(signer, digest, hash);
  return createPacket(TAG.signature, Buffer.concat([covered, ...unhashed, digest.subarray(0, 2), ...value]));
}

async function signDigest(signer: AsymmetricSigner, digest: Buffer, hash: HashName): Promise<Buffer[]> {
  if (signer.algorithm === 'rsa') return [mpi(await signer.signDigest(digest, hash))];
  // draft-koch-eddsa-for-openpgp-01, section 5: the digest is the message, and r and s are MPIs.
  const signature = await signer.sign(digest);
  return [mpi(signature.subarray(0, 32)), mpi(signature.subarray(32))];
}

function writeArea(subpackets: Subpacket[]): Buffer[] {
  const parts: Buffer[] = [];
  for (const { type, critical, body } of subpackets) {
    parts.push(writeLength(body.length + 1), uint(critical ? type | 0x80 : type, 1), body);
  }
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  if (length > 0xffff)
    throw new SealwaxError('limit_exceeded', 'a signature holds at most 65535 bytes of subpackets');
  return [uint(length, 2), ...parts];
}
