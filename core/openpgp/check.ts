import { createHash, createVerify, getHashes, type KeyObject, verify } from 'node:crypto';
import { ALGORITHM } from './constants.ts';
import { FieldReader, padded } from './fields.ts';
import { bitsOf, derSignature, verifyingKeyOf } from './key-material.ts';
import type { KeyPacket } from './key-packet.ts';
import { type Signature, trailerOf } from './signature-packet.ts';

/** The mathematics of one signature, fed with the signed data. Whether to trust the key is judged elsewhere. */
export interface Check {
  update(data: Uint8Array): void;
  passes(): boolean;
}

// RFC 9580, section 9.5, with the salt size of version 6 signatures. MD5 is never accepted.
const HASHES: Record<number, { name: string; saltBytes?: number }> = {
  2: { name: 'sha1' },
  3: { name: 'ripemd160' },
  8: { name: 'sha256', saltBytes: 16 },
  9: { name: 'sha384', saltBytes: 24 },
  10: { name: 'sha512', saltBytes: 32 },
  11: { name: 'sha224', saltBytes: 16 },
  12: { name: 'sha3-256', saltBytes: 16 },
  14: { name: 'sha3-512', saltBytes: 32 },
};

/** Undefined if the key or the hash is of a kind that cannot be checked. */
export function startCheck(signature: Signature, key: KeyPacket): Check | undefined {
  const hash = HASHES[signature.hash];
  const keyObject = verifyingKeyOf(key);
  if (!hash || !keyObject || !getHashes().includes(hash.name)) return undefined;
  const fitsKey =
    signature.version === key.version &&
    signature.algorithm === key.algorithm &&
    (signature.version === 4 || signature.salt.length === hash.saltBytes);
  const state = keyObject.asymmetricKeyType?.startsWith('ed')
    ? createHash(hash.name)
    : createVerify(hash.name);
  state.update(signature.salt);
  const holds = (value: Buffer, publicKey: KeyObject): boolean => {
    state.update(trailerOf(signature.covered));
    if ('verify' in state) return state.verify(publicKey, value);
    const digest = state.digest();
    return digest.subarray(0, 2).equals(signature.digestPrefix) && verify(null, digest, publicKey, value);
  };
  return {
    update: (data) => void state.update(data),
    passes: () => {
      try {
        const reader = new FieldReader(signature.value, 'malformed_signature');
        const value = readValue(reader, key);
        return fitsKey && reader.remaining === 0 && holds(value, keyObject);
      } catch {
        // Numbers that are cut short or out of range make a bad signature like any other.
        return false;
      }
    },
  };
}

function readValue(reader: FieldReader, key: KeyPacket): Buffer {
  switch (key.algorithm) {
    case ALGORITHM.eddsaLegacy: {
      const [r, s] = [padded(reader.mpi(), 32), padded(reader.mpi(), 32)];
      return Buffer.concat([r, s]);
    }
    case ALGORITHM.dsa:
    case ALGORITHM.ecdsa:
      return derSignature(reader.mpi(), reader.mpi());
    case ALGORITHM.ed25519:
    case ALGORITHM.ed448:
      return reader.rest();
    default:
      return padded(reader.mpi(), Math.ceil(bitsOf(key) / 8));
  }
}
