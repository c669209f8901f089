import { SealwaxError } from '../errors.ts';
import type { AsymmetricSigner, HashName } from '../keys/signer.ts';
import { HASH, SUBPACKET, TAG } from './constants.ts';
import { join, mpi, type Part, sizeOf, uint } from './fields.ts';
import { algorithmOf } from './key-packet.ts';
import { createPacket, type Packet, writeLength } from './packets.ts';
import { type Subpacket, trailerOf } from './signature-packet.ts';

export interface SignatureRequest {
  type: number;
  hash: HashName;
  /** The digest of the signed data followed by this. */
  digestWith(trailer: Buffer): Buffer;
  hashed: Subpacket[];
  keyId: Buffer;
}

/** The subpackets that each of our signatures starts with. */
export function timeAndIssuer(time: number, fingerprint: Buffer): Subpacket[] {
  return [
    { type: SUBPACKET.issuerFingerprint, body: join([4, fingerprint]) },
    { type: SUBPACKET.creationTime, body: uint(time, 4) },
  ];
}

/** A version 4 signature packet (RFC 9580, section 5.2.3). */
export async function writeSignature(signer: AsymmetricSigner, request: SignatureRequest): Promise<Packet> {
  const { type, hash, digestWith, hashed, keyId } = request;
  const covered = join([4, type, algorithmOf(signer.publicKey), HASH[hash], ...writeArea(hashed)]);
  const digest = digestWith(trailerOf(covered));
  // Not critical: rpm 4.16 and older refuse a critical key ID.
  const unhashed = writeArea([{ type: SUBPACKET.issuerKeyId, body: keyId }]);
  // draft-koch-eddsa-for-openpgp-01, section 5: the digest is the message, and r and s are MPIs.
  const signature = await (signer.algorithm === 'rsa'
    ? signer.signDigest(digest, hash)
    : signer.sign(digest));
  const value =
    signer.algorithm === 'rsa'
      ? [mpi(signature)]
      : [mpi(signature.subarray(0, 32)), mpi(signature.subarray(32))];
  return createPacket(
    TAG.signature,
    join([covered, ...unhashed, digest.readUInt8(0), digest.readUInt8(1), ...value]),
  );
}

function writeArea(subpackets: Subpacket[]): Part[] {
  const parts: Part[] = [];
  for (const { type, critical, body } of subpackets) {
    parts.push(
      body.length < 191 ? body.length + 1 : writeLength(body.length + 1),
      critical ? type | 0x80 : type,
      body,
    );
  }
  const length = sizeOf(parts);
  if (length > 0xffff)
    throw new SealwaxError('limit_exceeded', 'a signature holds at most 65535 bytes of subpackets');
  return [length >> 8, length & 0xff, ...parts];
}
