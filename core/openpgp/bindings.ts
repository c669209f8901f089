import { SealwaxError } from '../errors.ts';
import { type Certificate, type Component, hasKey, type KeyComponent, signedParts } from './certificate.ts';
import { startCheck } from './check.ts';
import { SIGNATURE, SUBPACKET, TAG } from './constants.ts';
import type { KeyPacket } from './key-packet.ts';
import type { Packet } from './packets.ts';
import {
  namesIssuer,
  readSignatureIfSound,
  type Signature,
  unknownCriticalSubpacket,
} from './signature-packet.ts';

export interface Binding extends Signature {
  /** A subkey's verified consent to being bound, as the body of a signature packet. */
  backSignature?: Buffer | undefined;
}

/** What the primary key has verifiably said about a component, oldest first. */
export interface Bound<C extends Component = Component> {
  component: C;
  bindings: Binding[];
  revocations: Signature[];
}

export interface VerifiedCertificate {
  certificate: Certificate;
  primary: Bound<KeyComponent>;
  /** Only those with a verified binding, as are the subkeys. */
  users: Bound[];
  subkeys: Bound<KeyComponent>[];
}

const MAX_CHECKS = 8192;
const BYTES_PER_CHECK = 64 * 1024;

/** Bounds the work that one call spends on certificates. A large photo counts as several checks. */
export class CheckBudget {
  #left = MAX_CHECKS;

  spend(parts: Buffer[]): void {
    this.#left -= Math.ceil(parts.reduce((sum, part) => sum + part.length, 0) / BYTES_PER_CHECK);
    if (this.#left < 0) {
      throw new SealwaxError(
        'limit_exceeded',
        `certificates may hold at most ${MAX_CHECKS} self-signatures to check`,
      );
    }
  }
}

export function verifyCertificate(certificate: Certificate, budget = new CheckBudget()): VerifiedCertificate {
  const verify = <C extends Component>(component: C): Bound<C> =>
    verifyComponent(certificate, component, component.signatures, budget);
  const isBound = ({ bindings }: Bound): boolean => bindings.length > 0;
  return {
    certificate,
    primary: verify(certificate.primary),
    users: certificate.users.map(verify).filter(isBound),
    subkeys: certificate.subkeys.filter(hasKey).map(verify).filter(isBound),
  };
}

export function verifyComponent<C extends Component>(
  certificate: Certificate,
  component: C,
  packets: Packet[],
  budget: CheckBudget,
): Bound<C> {
  const { key } = certificate.primary;
  const parts = signedParts(certificate, component);
  const holds = (signature: Signature, issuer: KeyPacket): boolean => {
    if (signature.issuerKeyId && !namesIssuer(signature, issuer)) return false;
    budget.spend(parts);
    const check = startCheck(signature, issuer);
    for (const part of parts) check?.update(part);
    return check?.passes() === true;
  };
  const isConsent = (body: Buffer): boolean => {
    const signature = readSignatureIfSound(body);
    if (signature?.type !== SIGNATURE.primaryKeyBinding || unknownCriticalSubpacket(signature)) return false;
    return component.key !== undefined && holds(signature, component.key);
  };
  const backSignatureOf = ({ hashed, unhashed }: Signature): Buffer | undefined =>
    [...hashed, ...unhashed].find(({ type, body }) => type === SUBPACKET.embeddedSignature && isConsent(body))
      ?.body;

  const types = signatureTypes(component.packet.tag);
  const signatures = packets
    .flatMap(({ body }) => readSignatureIfSound(body) ?? [])
    .sort((a, b) => a.created - b.created);
  const bindings = signatures
    .filter(
      (each) => types.bindings.includes(each.type) && !unknownCriticalSubpacket(each) && holds(each, key),
    )
    .map((each) => ({ ...each, backSignature: backSignatureOf(each) }));
  // A revocation counts even if we do not understand all of it.
  const revocations = signatures.filter((each) => each.type === types.revocation && holds(each, key));
  return { component, bindings, revocations };
}

function signatureTypes(tag: number): { bindings: number[]; revocation: number } {
  if (tag === TAG.publicKey) return { bindings: [SIGNATURE.directKey], revocation: SIGNATURE.keyRevocation };
  if (tag === TAG.publicSubkey)
    return { bindings: [SIGNATURE.subkeyBinding], revocation: SIGNATURE.subkeyRevocation };
  const bindings = [0, 1, 2, 3].map((level) => SIGNATURE.genericCertification + level);
  return { bindings, revocation: SIGNATURE.certificationRevocation };
}

/** The time of the newest self-signature, or of the key if it has none. */
export function lastChange({ primary, users, subkeys }: VerifiedCertificate): number {
  return [primary, ...users, ...subkeys]
    .flatMap(({ bindings, revocations }) => [...bindings, ...revocations])
    .reduce((latest, { created }) => Math.max(latest, created), primary.component.key.created);
}
