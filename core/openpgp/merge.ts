import { SealwaxError } from '../errors.ts';
import { dearmor } from './armor.ts';
import { CheckBudget, verifyCertificate, verifyComponent } from './bindings.ts';
import {
  type Certificate,
  componentsOf,
  readCertificate,
  readKeyring,
  writeCertificate,
} from './certificate.ts';
import { type Packet, readPackets } from './packets.ts';

const CODE = 'malformed_certificate';

/**
 * Adds what is new in another copy of the certificate, or in a revocation certificate. Nothing is
 * removed, and of a secret key only the public part is taken.
 */
export async function mergeCertificate(certificate: Buffer, update: string | Uint8Array): Promise<Buffer> {
  const ours = readCertificate(certificate);
  const { fingerprint } = ours.primary.key;
  const { certificates, loose } = readKeyring(readPackets(dearmor(update, CODE), CODE), CODE);
  if (certificates.length + loose.length === 0)
    throw new SealwaxError(CODE, 'the update holds no certificate or revocation');
  const stranger = certificates.find(({ primary }) => primary.key.fingerprint !== fingerprint);
  if (stranger) {
    throw new SealwaxError(
      'invalid_key',
      `the update is for key ${stranger.primary.key.fingerprint}, not ${fingerprint}`,
    );
  }
  const merged = readCertificate(Buffer.concat([ours, ...certificates].map(writeCertificate)));
  const budget = new CheckBudget();
  for (const signature of loose) place(merged, signature, budget);
  // Refuses here what would be too large to read later.
  verifyCertificate(merged);
  return writeCertificate(merged);
}

function place(certificate: Certificate, signature: Packet, budget: CheckBudget): void {
  const owner = componentsOf(certificate).find(
    (component) => verifyComponent(certificate, component, [signature], budget).revocations.length > 0,
  );
  if (!owner) {
    throw new SealwaxError(
      'invalid_key',
      `the update is not a valid revocation by key ${certificate.primary.key.fingerprint}`,
    );
  }
  if (!owner.signatures.some(({ body }) => body.equals(signature.body))) owner.signatures.push(signature);
}
