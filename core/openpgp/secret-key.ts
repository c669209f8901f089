import type { KeyObject } from 'node:crypto';
import { SealwaxError } from '../errors.ts';
import { publicKeyOf } from '../keys/public-key.ts';
import { armor, dearmor } from './armor.ts';
import { lastChange, verifyCertificate } from './bindings.ts';
import {
  type Certificate,
  componentsOf,
  isSecret,
  readCertificate,
  readKeyring,
  writeCertificate,
} from './certificate.ts';
import { ALGORITHM, TAG } from './constants.ts';
import { toSeconds } from './fields.ts';
import { holdsKey, type KeyPacket, signerKindOf } from './key-packet.ts';
import { type KeyState, keyStatesAt, LATEST } from './key-state.ts';
import { type Packet, readPackets } from './packets.ts';
import {
  isStub,
  privateKeyOf,
  protect,
  readSecretPacket,
  type SecretPacket,
  STUB,
  secretNumbers,
  unlock,
  unprotectedSecretOf,
  writeSecretPacket,
} from './secret-packet.ts';

export interface OpenPgpSecretKey {
  certificate: Buffer;
  /** Absent if the primary key is kept offline. */
  primary?: KeyObject;
  /** Oldest first, but the one that gpg would sign with last. Expired and revoked keys are included. */
  signingKeys: { fingerprint: string; privateKey: KeyObject }[];
  /** The other secret packets, such as encryption subkeys. They are unprotected: keep them as a private key. */
  otherSecrets: Buffer;
}

// Each may cost a deliberately slow key derivation.
const MAX_SECRETS = 256;

/**
 * Reads one key as gpg and Sequoia export it. Which subkeys have expired is judged at `now`,
 * or else at the key's newest self-signature.
 */
export async function readSecretKey(
  input: string | Uint8Array,
  passphrase?: string,
  now?: Date,
): Promise<OpenPgpSecretKey> {
  const packets = readPackets(dearmor(input, 'invalid_key'), 'invalid_key');
  const certificate = soleCertificate(packets);
  const verified = verifyCertificate(certificate);
  const states = keyStatesAt(verified, LATEST);
  if (states[0].bindings.length === 0)
    throw new SealwaxError('invalid_key', 'the key has no valid self-signature');
  const secrets = secretsByFingerprint(packets);
  const signing = signingOrder(states, secrets, now ? toSeconds(now) : lastChange(verified));

  const privateKeys = new Map<string, KeyObject>();
  const others: Buffer[] = [];
  for (const [fingerprint, locked] of secrets) {
    const packet = await unlock(locked, passphrase);
    if (fingerprint === states[0].key.fingerprint || signing.includes(fingerprint)) {
      privateKeys.set(fingerprint, privateKeyOf(packet));
    } else {
      // Damage is reported now, not on the day of an export.
      if (packet.key.version === 4) secretNumbers(packet);
      others.push(writeSecretPacket(packet).bytes);
    }
  }
  const primary = privateKeys.get(states[0].key.fingerprint);
  return {
    certificate: writeCertificate(certificate),
    ...(primary && { primary }),
    signingKeys: signing.flatMap((fingerprint) => {
      const privateKey = privateKeys.get(fingerprint);
      return privateKey ? { fingerprint, privateKey } : [];
    }),
    otherSecrets: Buffer.concat(others),
  };
}

function soleCertificate(packets: Packet[]): Certificate {
  if (!packets.some(isSecret)) {
    const kind = packets[0]?.tag === TAG.publicKey ? 'an OpenPGP public key' : 'not an OpenPGP secret key';
    throw new SealwaxError(
      'not_a_secret_key',
      `this is ${kind}; export the secret one with gpg --export-secret-keys`,
    );
  }
  const { certificates } = readKeyring(packets, 'invalid_key');
  const [certificate] = certificates;
  if (!certificate) throw new SealwaxError('invalid_key', 'the secret key has no primary key packet');
  if (certificates.length > 1) {
    throw new SealwaxError(
      'invalid_key',
      `the file holds ${certificates.length} keys; export and import one at a time`,
    );
  }
  if (!signerKindOf(certificate.primary.key)) throw unsupported(certificate.primary.key);
  return certificate;
}

function secretsByFingerprint(packets: Packet[]): Map<string, SecretPacket> {
  const secrets = packets
    .filter(isSecret)
    .map(readSecretPacket)
    .filter((packet) => !isStub(packet));
  if (secrets.length > MAX_SECRETS)
    throw new SealwaxError('limit_exceeded', `a key has at most ${MAX_SECRETS} secret parts`);
  return new Map(secrets.map((packet) => [packet.key.fingerprint, packet]));
}

/** gpg takes the newest live subkey, and the primary key only if there is none. */
function signingOrder(states: KeyState[], secrets: Map<string, SecretPacket>, now: number): string[] {
  if (secrets.size === 0) {
    throw new SealwaxError(
      'not_a_secret_key',
      'the export holds only stubs: its secrets are offline or on a smart card',
    );
  }
  const held = states.filter(({ key, canSign }) => canSign && secrets.has(key.fingerprint));
  const usable = held.filter(({ key }) => signerKindOf(key)).sort((a, b) => a.key.created - b.key.created);
  const chosen =
    usable.findLast(({ revoked, expires }) => revoked === Infinity && expires > now) ??
    usable.findLast(({ revoked }) => revoked === Infinity) ??
    usable.at(-1);
  if (chosen)
    return [...usable.filter((state) => state !== chosen), chosen].map(({ key }) => key.fingerprint);
  if (held[0]) throw unsupported(held[0].key);
  throw new SealwaxError(
    'invalid_key',
    'the export holds no secret key that may sign; add a signing subkey with gpg',
  );
}

function unsupported({ fingerprint, version, algorithm }: KeyPacket): SealwaxError {
  const name = Object.entries(ALGORITHM).find(([, id]) => id === algorithm)?.[0] ?? 'unknown';
  return new SealwaxError(
    'unsupported_algorithm',
    `key ${fingerprint} is version ${version}, algorithm ${algorithm} (${name}); only version 4 RSA and Ed25519 (algorithm 22) keys can be imported`,
  );
}

/** An armored, protected secret key. A key whose secret is not given becomes a stub, as gpg writes them. */
export async function writeSecretKey(
  {
    certificate,
    privateKeys,
    otherSecrets,
  }: { certificate: Buffer; privateKeys: KeyObject[]; otherSecrets: Buffer },
  passphrase: string,
): Promise<string> {
  if (!passphrase) throw new SealwaxError('passphrase_required', 'an exported key needs a passphrase');
  const parsed = readCertificate(certificate);
  const others = secretsByFingerprint(readPackets(otherSecrets, 'invalid_key'));
  const pairs = privateKeys.map((privateKey) => ({ privateKey, publicKey: publicKeyOf(privateKey) }));
  for (const component of componentsOf(parsed)) {
    const { key } = component;
    if (!key) continue;
    const tag = component === parsed.primary ? TAG.secretKey : TAG.secretSubkey;
    const pair = pairs.find(({ publicKey }) => holdsKey(key, publicKey));
    const secret = pair ? unprotectedSecretOf(pair.privateKey) : others.get(key.fingerprint)?.secret;
    component.packet = writeSecretPacket(
      secret ? await protect({ tag, key, secret }, passphrase) : { tag, key, secret: STUB },
    );
  }
  return armor('PRIVATE KEY BLOCK', writeCertificate(parsed));
}
