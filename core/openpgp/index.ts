export { armorCertificate, armorSignature, dearmor, looksLikeOpenPgp } from './armor.ts';
export {
  addSigningSubkey,
  addUserId,
  extendCertificate,
  type RevocationReason,
  revokeCertificate,
  revokeUserId,
} from './change.ts';
export { createCertificate, type NewCertificate } from './create.ts';
export {
  type CertificateInfo,
  type CertificateKeyInfo,
  describeCertificate,
  nextSelfSignatureTime,
} from './describe.ts';
export { frameCleartext, frameInline } from './frame.ts';
export { DocumentHasher, type DocumentOptions } from './hasher.ts';
export { mergeCertificate } from './merge.ts';
export { normalizeFingerprint, wkdHash } from './names.ts';
export type { KeyStatus, OpenPgpReason } from './policy.ts';
export { type OpenPgpSecretKey, readSecretKey, writeSecretKey } from './secret-key.ts';
export { type SigningKey, type SignOpenPgpOptions, signDocument, signOpenPgp } from './sign.ts';
export type { OpenPgpSignatureVerdict, OpenPgpVerdict } from './verdict.ts';
export { type VerifyOpenPgpOptions, verifyOpenPgp } from './verify.ts';
