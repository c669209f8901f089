import {
  createPrivateKey,
  createPublicKey,
  type JsonWebKey,
  type KeyObject,
  sign,
  verify,
} from 'node:crypto';
import { decodeBase64, decodeHex, toBigInt } from '../bytes.ts';
import { SealwaxError } from '../errors.ts';
import { decodeText } from '../text.ts';
import { ed25519FromSeed } from './generate.ts';
import { looksLikeMagicKey, readMagicKey, readPrivateMagicKey } from './magic-key.ts';
import { findPem, type Pem } from './pem.ts';
import { type PublicKey, publicKeyOf, rsaPublicKey } from './public-key.ts';
import { rsaFromNumbers } from './rsa-numbers.ts';

const MAX_KEY_TEXT = 256 * 1024;

/** Reads PEM (SPKI, PKCS#1 or a certificate), JWK or a magic key. */
export function readPublicKey(input: string | Uint8Array): PublicKey {
  const text = keyText(input);
  if (looksLikeMagicKey(text)) return readMagicKey(text);
  const pem = findPem(text)[0];
  if (text.startsWith('{'))
    return publicKeyOf(attempt('JWK', () => createPublicKey({ format: 'jwk', key: readJwk(text) })));
  if (pem) return publicKeyOf(attempt('PEM', () => createPublicKey(pem.text)));
  throw new SealwaxError('invalid_key', 'the public key is not PEM, JWK or a magic key');
}

/** Reads PEM (PKCS#1 or PKCS#8, protected or not), JWK, a private magic key or a seed in 64 hex digits. */
export function readPrivateKey(input: string | Uint8Array, passphrase?: string): KeyObject {
  const key = parsePrivateKey(keyText(input), passphrase);
  const { algorithm, keyObject } = publicKeyOf(key);
  const hash = algorithm === 'rsa' ? 'sha256' : null;
  const probe = Buffer.from('pairwise consistency');
  if (!attempt('private', () => verify(hash, probe, keyObject, sign(hash, probe, key)))) throw halvesDiffer();
  return key;
}

function keyText(input: string | Uint8Array): string {
  if (input.length > MAX_KEY_TEXT)
    throw new SealwaxError('invalid_key', `a key is at most ${MAX_KEY_TEXT} bytes long`);
  return decodeText(input).trim();
}

function parsePrivateKey(text: string, passphrase: string | undefined): KeyObject {
  if (looksLikeMagicKey(text)) return readPrivateMagicKey(text);
  if (text.startsWith('{')) return privateKeyFromJwk(readJwk(text));
  const blocks = findPem(text);
  if (blocks.length > 0) return privateKeyFromPem(blocks, passphrase);
  const seed = text === '' ? undefined : decodeHex(text.replace(/^0x/i, ''));
  if (seed) return ed25519FromSeed(seed);
  throw new SealwaxError(
    'invalid_key',
    text.includes('-----BEGIN')
      ? 'the PEM key is cut short or damaged'
      : 'the key is not PEM, JWK, an OpenPGP secret key, a private magic key or a seed of 64 hex digits',
  );
}

function privateKeyFromPem(blocks: Pem[], passphrase: string | undefined): KeyObject {
  const [pem, another] = blocks.filter(({ label }) => label.endsWith('PRIVATE KEY'));
  if (!pem)
    throw new SealwaxError('not_a_secret_key', `the PEM holds a ${blocks[0]?.label}, not a private key`);
  if (another)
    throw new SealwaxError('invalid_key', 'the PEM holds several private keys; import one at a time');
  if (pem.label.startsWith('OPENSSH')) {
    throw new SealwaxError(
      'invalid_key',
      "OpenSSH's own key format is not supported; convert the key to PKCS#8",
    );
  }
  if (!pem.encrypted) return attempt('PEM', () => createPrivateKey(pem.text));
  if (!passphrase) throw new SealwaxError('passphrase_required', 'the key is protected; give its passphrase');
  try {
    return createPrivateKey({ key: pem.text, passphrase });
  } catch {
    throw new SealwaxError('wrong_passphrase', 'the passphrase does not unlock the key');
  }
}

function readJwk(text: string): JsonWebKey {
  const jwk: JsonWebKey = attempt('JWK', () => JSON.parse(text));
  if (typeof jwk.kty !== 'string') throw new SealwaxError('invalid_key', 'the JWK has no "kty" member');
  if (jwk.kty !== 'RSA' && jwk.crv !== 'Ed25519') {
    throw new SealwaxError('unsupported_algorithm', 'the JWK is neither an Ed25519 nor an RSA key');
  }
  return jwk;
}

function privateKeyFromJwk(jwk: JsonWebKey): KeyObject {
  if (jwk.d === undefined)
    throw new SealwaxError('not_a_secret_key', 'this is a public JWK: it has no "d" member');
  const member = (name: string): Buffer => {
    const value = jwk[name];
    const bytes = typeof value === 'string' ? decodeBase64(value) : undefined;
    if (!bytes)
      throw new SealwaxError('invalid_key', `the JWK's "${name}" member is missing or not base64url`);
    return bytes;
  };
  if (jwk.kty === 'RSA') {
    const { modulus, exponent } = rsaPublicKey(member('n'), member('e'));
    const p = jwk.p === undefined ? undefined : toBigInt(member('p'));
    return rsaFromNumbers({ n: toBigInt(modulus), e: toBigInt(exponent), d: toBigInt(member('d')), p });
  }
  const key = ed25519FromSeed(member('d'));
  if (jwk.x !== undefined && key.export({ format: 'jwk' }).x !== member('x').toString('base64url'))
    throw halvesDiffer();
  return key;
}

function halvesDiffer(): SealwaxError {
  return new SealwaxError('invalid_key', 'the private and public halves of the key do not match');
}

// The cause is dropped on purpose: a parser's message can quote the key.
function attempt<T>(kind: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof SealwaxError
      ? error
      : new SealwaxError('invalid_key', `the ${kind} key is damaged`);
  }
}
