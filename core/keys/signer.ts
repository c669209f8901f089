import { constants, createHmac, type KeyObject, privateEncrypt, sign } from 'node:crypto';
import { promisify } from 'node:util';
import { sha256 } from '../bytes.ts';
import { SealwaxError } from '../errors.ts';
import { type Ed25519PublicKey, publicKeyOf, type RsaPublicKey } from './public-key.ts';

export type HashName = 'sha256' | 'sha384' | 'sha512';

export interface Ed25519Signer {
  readonly algorithm: 'ed25519';
  readonly publicKey: Ed25519PublicKey;
  sign(message: Uint8Array): Promise<Buffer>;
}

export interface RsaSigner {
  readonly algorithm: 'rsa';
  readonly publicKey: RsaPublicKey;
  /** With SHA-256: PKCS#1 v1.5, or PSS with a 32-byte salt. */
  sign(message: Uint8Array, padding?: 'pkcs1' | 'pss'): Promise<Buffer>;
  /** PKCS#1 v1.5 over a digest made elsewhere, for data that was streamed. */
  signDigest(digest: Uint8Array, hash: HashName): Promise<Buffer>;
}

export interface HmacSigner {
  readonly algorithm: 'hmac';
  /** HMAC-SHA256. */
  sign(message: Uint8Array): Promise<Buffer>;
}

export type AsymmetricSigner = Ed25519Signer | RsaSigner;

/** All that a format gets of a key: never its private bytes. */
export type Signer = AsymmetricSigner | HmacSigner;

/** Does what `operateHere` does, somewhere else: a daemon brings threads of its own. */
export type PrivateOperation = (key: KeyObject, input: Uint8Array) => Promise<Buffer>;

/** An Ed25519 signature over a message, or a PKCS#1 v1.5 one over a DigestInfo, on this thread. */
export function operateHere(key: KeyObject, input: Uint8Array): Buffer {
  return key.asymmetricKeyType === 'rsa' ? privateEncrypt(key, input) : sign(null, input, key);
}

// RFC 8017, section 9.2, note 1.
const DIGEST_INFO: Record<HashName, Buffer> = {
  sha256: Buffer.from('3031300d060960864801650304020105000420', 'hex'),
  sha384: Buffer.from('3041300d060960864801650304020205000430', 'hex'),
  sha512: Buffer.from('3051300d060960864801650304020305000440', 'hex'),
};

/** A signer for an Ed25519 or RSA private key. */
export function createSigner(key: KeyObject): AsymmetricSigner {
  return signerThrough(key, async (privateKey, input) => operateHere(privateKey, input));
}

export function signerThrough(key: KeyObject, operate: PrivateOperation): AsymmetricSigner {
  if (key.type !== 'private') throw new SealwaxError('not_a_secret_key', 'signing needs a private key');
  const publicKey = publicKeyOf(key);
  if (publicKey.algorithm === 'ed25519')
    return { algorithm: 'ed25519', publicKey, sign: (message) => operate(key, message) };
  const signDigest = (digest: Uint8Array, hash: HashName): Promise<Buffer> =>
    operate(key, Buffer.concat([DIGEST_INFO[hash], digest]));
  return {
    algorithm: 'rsa',
    publicKey,
    sign: (message, padding) =>
      padding === 'pss' ? signPss(key, message) : signDigest(sha256(message), 'sha256'),
    signDigest,
  };
}

export function createHmacSigner(secret: KeyObject | Uint8Array): HmacSigner {
  return {
    algorithm: 'hmac',
    sign: async (message) => createHmac('sha256', secret).update(message).digest(),
  };
}

function signPss(key: KeyObject, message: Uint8Array): Promise<Buffer> {
  return promisify(sign)('sha256', message, {
    key,
    padding: constants.RSA_PKCS1_PSS_PADDING,
    saltLength: 32,
  });
}
