import { createPrivateKey, createSecretKey, type JsonWebKey, type KeyObject } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { generateKey, type KeyType, typeOf } from '../../core/keys/generate.ts';
import {
  type AsymmetricSigner,
  createHmacSigner,
  createSigner,
  publicKeyOf,
  type Signer,
} from '../../core/keys/index.ts';
import type { KeyRow, KeyVersionRow } from '../database/schema.ts';
import type { Seal } from '../seal.ts';
import { type StoredKey, versionOf } from './records.ts';
import { RsaThreads } from './rsa-threads.ts';

/** What a seal is bound to: whoever edits one of these in the database only breaks the key. */
type Binding = Pick<KeyRow, 'id' | 'name' | 'use' | 'exportable'>;

/** An OpenPGP key's secrets that do not sign data. */
export interface Keyring {
  primary?: KeyObject;
  otherSecrets: Buffer;
}

const CACHED_SIGNERS = 5000;

/** Makes, seals and unseals private keys. Outside `keystore/`, only signers are seen. */
export class Vault {
  readonly #seal: Seal;
  readonly #rsa = new RsaThreads();
  // A version's key never changes, so these outlive the views.
  readonly #signers = new LRUCache<string, Signer>({ max: CACHED_SIGNERS });
  readonly #lanes: Promise<unknown>[] = [Promise.resolve(), Promise.resolve()];

  constructor(seal: Seal) {
    this.#seal = seal;
  }

  /** At most two RSA keys at a time, which leaves half of Node's thread pool to everything else. */
  generate(type: KeyType): Promise<KeyObject> {
    if (!type.startsWith('rsa')) return generateKey(type);
    const key = Promise.resolve(this.#lanes.shift()).then(() => generateKey(type));
    this.#lanes.push(
      key.then(
        () => {},
        () => {},
      ),
    );
    return key;
  }

  signer(key: StoredKey, version: number = key.version): Signer {
    const id = `${key.id}/${version}`;
    let signer = this.#signers.get(id);
    if (!signer) {
      const secret = this.unseal(key, version);
      signer = secret.type === 'secret' ? createHmacSigner(secret) : this.signerFor(secret);
      this.#signers.set(id, signer);
    }
    return signer;
  }

  signerFor(privateKey: KeyObject): AsymmetricSigner {
    return createSigner(privateKey, (key, digestInfo) => this.#rsa.run(key, digestInfo));
  }

  // Sealed as JWK, which loads some thirty times faster than PKCS#8.
  sealVersion(
    key: Binding,
    version: number,
    secret: KeyObject,
    createdAt: Date,
    fingerprint: string | null = null,
  ): KeyVersionRow {
    const publicKey =
      secret.type === 'secret'
        ? null
        : JSON.stringify(publicKeyOf(secret).keyObject.export({ format: 'jwk' }));
    return {
      keyId: key.id,
      version,
      type: typeOf(secret),
      publicKey,
      sealedKey: this.#seal.close(secret.export({ format: 'jwk' }), bind(key, version, publicKey)),
      fingerprint,
      createdAt: createdAt.getTime(),
      expiresAt: null,
      retiresAt: null,
      retiredAt: null,
      revokedAt: null,
      revocationReason: null,
    };
  }

  unseal(key: StoredKey, version: number): KeyObject {
    const { sealedKey, publicKey } = versionOf(key, version);
    return fromJwk(this.#seal.open(sealedKey, bind(key, version, publicKey)));
  }

  sealKeyring(key: Binding, { primary, otherSecrets }: Keyring): Buffer {
    return this.#seal.close(
      { primary: primary?.export({ format: 'jwk' }), otherSecrets: otherSecrets.toString('base64') },
      bind(key, 'keyring'),
    );
  }

  unsealKeyring(key: StoredKey): Keyring {
    const sealed = key.sealedKeyring ?? Buffer.alloc(0);
    const { primary, otherSecrets } = this.#seal.open<{ primary?: JsonWebKey; otherSecrets: string }>(
      sealed,
      bind(key, 'keyring'),
    );
    return { primary: primary && fromJwk(primary), otherSecrets: Buffer.from(otherSecrets, 'base64') };
  }

  /** Throws unless every secret of the key opens. */
  checkSeals(key: StoredKey): void {
    for (const { version } of key.versions) this.unseal(key, version);
    if (key.use === 'openpgp') this.unsealKeyring(key);
  }

  close(): Promise<void> {
    return this.#rsa.close();
  }
}

function bind({ id, name, use, exportable }: Binding, ...part: unknown[]): [string, ...unknown[]] {
  return [name, id, use, exportable, ...part];
}

function fromJwk(jwk: JsonWebKey): KeyObject {
  return jwk.k === undefined
    ? createPrivateKey({ format: 'jwk', key: jwk })
    : createSecretKey(jwk.k, 'base64url');
}
