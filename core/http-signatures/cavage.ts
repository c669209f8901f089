import { sha256 } from '../bytes.ts';
import { SealwaxError } from '../errors.ts';
import type { AsymmetricSigner } from '../keys/signer.ts';
import { type CheckedRequest, covered, digestHeader } from './request.ts';

/** draft-cavage-http-signatures-12, as the fediverse uses it. */
export async function signCavage(
  request: CheckedRequest,
  signer: AsymmetricSigner,
  time: Date,
): Promise<Record<string, string>> {
  if (signer.algorithm !== 'rsa')
    throw new SealwaxError(
      'unsupported_algorithm',
      'cavage signatures need an RSA key; with Ed25519, use the spec rfc9421',
    );
  const { method, url, headers, keyId } = request;
  const added = {
    ...(!headers.has('host') && { host: url.host }),
    ...(!headers.has('date') && { date: time.toUTCString() }),
    ...digestHeader(request, 'digest', (body) => `SHA-256=${sha256(body).toString('base64')}`),
  };
  // Section 2.3.
  const lines = [
    ['(request-target)', `${method.toLowerCase()} ${url.pathname}${url.search}`],
    ...covered(request, added, ['host', 'date', 'digest', 'content-type']),
  ];
  const signature = await signer.sign(
    Buffer.from(lines.map(([name, value]) => `${name}: ${value}`).join('\n')),
  );
  const names = lines.map(([name]) => name).join(' ');
  return {
    ...added,
    signature: `keyId="${keyId}",algorithm="rsa-sha256",headers="${names}",signature="${signature.toString('base64')}"`,
  };
}
