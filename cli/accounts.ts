import type { CreateKeyRequest, SealwaxClient, SetIdentityRequest } from '../client/index.ts';
import { hasCode, SealwaxError } from '../core/errors.ts';
import { parseJsonText } from '../core/json.ts';
import { publicKeyOf, readPrivateKey, readPublicKey } from '../core/keys/index.ts';
import { isSameKey } from '../core/keys/public-key.ts';
import { describeCertificate, looksLikeOpenPgp, readSecretKey } from '../core/openpgp/index.ts';

/** One line of a bulk import. The daemon checks its members. */
type Account = Omit<CreateKeyRequest, 'use'> &
  Partial<Pick<CreateKeyRequest, 'use'>> &
  Omit<SetIdentityRequest, 'keys'> & { subject?: string };

/** Adds what is missing and changes nothing that is there, so that a second run undoes no later edit. */
export async function importAccount(client: SealwaxClient, line: string): Promise<'imported' | 'unchanged'> {
  const { subject, aliases, links, profile, ...key } = parseAccount(line);
  if (subject === undefined && (aliases ?? links ?? profile) !== undefined)
    throw invalid('aliases, links and profile need a subject');
  const isNewKey = await importKey(client, { use: 'federation', ...key });
  if (subject === undefined) return isNewKey ? 'imported' : 'unchanged';

  const existing = await client.identities
    .get(subject)
    .catch((error) => (hasCode(error, 'not_found') ? undefined : Promise.reject(error)));
  if (existing?.keys.includes(key.name)) return 'unchanged';
  // A second line for one subject adds its key; a line that is run again does not bring a removed key back.
  if (existing && !isNewKey)
    throw new SealwaxError(
      'already_exists',
      `the identity ${existing.subject} exists and does not list key ${key.name}`,
    );
  const {
    keys = [],
    subject: _subject,
    updatedAt: _updatedAt,
    ...kept
  } = existing ?? { subject, updatedAt: '' };
  await client.identities.set(subject, { aliases, links, profile, ...kept, keys: [...keys, key.name] });
  return 'imported';
}

function invalid(detail: string): SealwaxError {
  return new SealwaxError('invalid_request', detail);
}

function parseAccount(line: string): Account {
  if (line.includes('\uFFFD')) throw invalid('it is not UTF-8 or UTF-16');
  const account = parseJsonText(line, 'it');
  // A database export writes null for a column with no value.
  const members = Object.fromEntries(Object.entries(account ?? {}).filter(([, value]) => value !== null));
  if (typeof members.name !== 'string' || typeof members.import !== 'string')
    throw invalid('a line needs "name" and "import", the text of the private key');
  if (members.subject !== undefined && typeof members.subject !== 'string')
    throw invalid('subject: expected a URI');
  return members as unknown as Account;
}

async function importKey(client: SealwaxClient, request: CreateKeyRequest): Promise<boolean> {
  try {
    await client.keys.create(request);
    return true;
  } catch (error) {
    if (!hasCode(error, 'already_exists')) throw error;
    const stored = await client.keys
      .get(request.name)
      .catch((other) => Promise.reject(hasCode(other, 'key_not_found') ? error : other));
    if (stored.use === request.use && (await holdsSameKey(client, request, stored.fingerprint))) return false;
    throw new SealwaxError(
      'already_exists',
      `a key named ${request.name} exists, and cannot be shown to be this one`,
    );
  }
}

// Version 1 is the one that was imported, however often it has been rotated since.
async function holdsSameKey(
  client: SealwaxClient,
  request: CreateKeyRequest,
  fingerprint: string | undefined,
): Promise<boolean> {
  const { name, import: text = '', passphrase, type } = request;
  if (type === 'hmac-sha256') return false;
  if (looksLikeOpenPgp(text))
    return (
      (await describeCertificate((await readSecretKey(text, passphrase)).certificate)).fingerprint ===
      fingerprint
    );
  const stored = readPublicKey(await client.keys.publicKey(name, { format: 'pem', version: 1 }));
  return isSameKey(stored, publicKeyOf(readPrivateKey(text, passphrase)));
}
