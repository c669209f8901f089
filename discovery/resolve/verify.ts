import { decodeBase64 } from '../../core/bytes.ts';
import { hasCode, messageOf, SealwaxError } from '../../core/errors.ts';
import {
  authorOf,
  type Envelope,
  type EnvelopePolicy,
  type EnvelopeVerdict,
  verifyEnvelope,
} from '../../core/magic/index.ts';
import { DIASPORA_HANDLE, PROFILES } from '../../core/magic/profiles.ts';
import { quote } from '../../core/text.ts';
import { isSameResource, normalizeResource } from '../uri.ts';
import type { KeyResolver } from './resolver.ts';

export interface DiscoveredVerdict extends Omit<EnvelopeVerdict, 'reason'> {
  reason?: string;
  /** Whose keys were tried. */
  signer?: string;
  /** Who the payload says wrote it. */
  author?: string;
}

/** The payload's author as a URI, if it is one. */
export function authorUri(envelope: Envelope): string | undefined {
  const author = authorOf(envelope);
  try {
    return author && normalizeResource(author);
  } catch {
    return undefined;
  }
}

/** A failure to find the keys is a verdict too, with a reason of its own. */
export async function verifyDiscovered(
  envelope: Envelope,
  resolver: KeyResolver,
  options: EnvelopePolicy & { signer?: string } = {},
): Promise<DiscoveredVerdict> {
  const author = authorUri(envelope);
  const signer = options.signer === undefined ? author : normalizeResource(options.signer);
  const refusal = (reason: string, detail: string): DiscoveredVerdict => {
    const signatures = envelope.signatures.map(({ keyId }) => ({ valid: false, keyId }));
    return {
      valid: false,
      reason,
      detail,
      warnings: [],
      dataType: envelope.dataType,
      signatures,
      signer,
      author,
    };
  };
  if (envelope.alg === 'HMAC-SHA256')
    return refusal('no_matching_key', 'an HMAC secret cannot be discovered; name a stored key');
  if (signer === undefined)
    return refusal('no_signer', 'the payload names no author whose keys could be looked up; give signer');

  const relay = options.signer === undefined ? relayOf(envelope, signer) : undefined;
  if (relay) {
    const detail = `the envelope says that ${quote(relay)} signed what ${quote(signer)} wrote; to accept a relay, name it as signer`;
    return { ...refusal('signer_mismatch', detail), signer: `acct:${relay}` };
  }

  try {
    const { keys, cached } = await resolver.resolve(signer);
    let verdict = await verifyEnvelope(envelope, keys, options);
    const newer = verdict.reason === 'bad_signature' && cached ? await resolver.refetch(signer) : undefined;
    if (newer) verdict = await verifyEnvelope(envelope, newer.keys, options);
    if (verdict.valid && author !== undefined && !isSameResource(author, signer))
      verdict.warnings.push('the signer is not the author that the payload names');
    return { ...verdict, signer, author };
  } catch (error) {
    if (
      !(error instanceof SealwaxError) ||
      !hasCode(error, 'signer_unreachable', 'signer_not_found', 'discovery_refused')
    )
      throw error;
    return refusal(error.code, messageOf(error));
  }
}

// diaspora* passes on comments and likes under the signature of the thread's owner, whom `key_id` names.
function relayOf({ signatures, dataType }: Envelope, author: string): string | undefined {
  if (dataType !== PROFILES.diaspora.dataType || !author.startsWith('acct:')) return undefined;
  const handles = signatures.map(({ keyId }) => decodeBase64(keyId)?.toString('latin1') ?? '');
  const isOthers = (handle: string): boolean =>
    /^[!-~]+$/.test(handle) && DIASPORA_HANDLE.test(handle) && !isSameResource(handle, author);
  return handles.every(isOthers) ? handles[0] : undefined;
}
