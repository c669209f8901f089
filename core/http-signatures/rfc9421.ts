import { sha256 } from '../bytes.ts';
import type { AsymmetricSigner } from '../keys/signer.ts';
import { type CheckedRequest, covered, digestHeader } from './request.ts';

/** RFC 9421, with the digest of RFC 9530. */
export async function signRfc9421(
  request: CheckedRequest,
  signer: AsymmetricSigner,
  time: Date,
): Promise<Record<string, string>> {
  const added = digestHeader(
    request,
    'content-digest',
    (body) => `sha-256=:${sha256(body).toString('base64')}:`,
  );
  const components = [
    ['@method', request.method],
    ['@target-uri', request.url.href],
    ...covered(request, added, ['content-digest', 'content-type']),
  ];
  const alg = signer.algorithm === 'rsa' ? 'rsa-v1_5-sha256' : 'ed25519';
  const parameters = `(${components.map(([name]) => `"${name}"`).join(' ')});created=${Math.floor(time.getTime() / 1000)};keyid="${request.keyId}";alg="${alg}"`;
  // Section 2.5.
  const base = [...components, ['@signature-params', parameters]]
    .map(([name, value]) => `"${name}": ${value}`)
    .join('\n');
  const signature = await signer.sign(Buffer.from(base));
  return {
    ...added,
    'signature-input': `sig1=${parameters}`,
    signature: `sig1=:${signature.toString('base64')}:`,
  };
}
