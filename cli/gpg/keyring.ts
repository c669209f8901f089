import { type KeyInfo, SealwaxClient } from '../../client/index.ts';
import { SealwaxError } from '../../core/errors.ts';
import { armorCertificate, dearmor } from '../../core/openpgp/armor.ts';
import { printable, quote } from '../../core/text.ts';
import { print, say, write } from '../output.ts';
import type { Call } from './call.ts';
import { findKeys } from './find-key.ts';
import { findRealGpg, handOver, runGpg } from './real-gpg.ts';
import { algorithmOf, GPG_EXIT, PROGRAM, secondsOf } from './status.ts';

// The daemon's keys, shown as if they were in gpg's keyring.

export async function list(call: Call): Promise<number> {
  const { options, operands, args } = call;
  const keys = await orReason(() => keysNamedBy(call, new SealwaxClient()));
  if (typeof keys === 'string') return handOver(args, keys);
  const isSecret = options.has('list-secret-keys');
  const render = options.has('with-colons') ? asRecords : asText;
  await print(keys.map((key) => `${render(key, isSecret).join('\n')}\n`).join(''));
  // A whole listing goes on with gpg's own keys. aptly's dry run only asks whether there is any.
  const isComplete = operands.length > 0 || (options.has('dry-run') && keys.length > 0);
  const gpg = isComplete ? undefined : findRealGpg();
  return gpg ? runGpg(gpg, args) : GPG_EXIT.done;
}

export async function exportKeys(call: Call): Promise<number> {
  const certificates = await orReason(async () => {
    const client = new SealwaxClient();
    const keys = await keysNamedBy(call, client);
    const armored = await Promise.all(keys.map(({ name }) => client.keys.publicKey(name)));
    return Buffer.concat(armored.map((text) => dearmor(text)));
  });
  if (typeof certificates === 'string') return handOver(call.args, certificates);
  const { options } = call;
  await write([options.has('armor') ? armorCertificate(certificates) : certificates], options.get('output'));
  return GPG_EXIT.done;
}

/** The daemon's answer, or why it has none. */
async function orReason<T extends object>(ask: () => Promise<T>): Promise<T | string> {
  try {
    return await ask();
  } catch (error) {
    if (!(error instanceof SealwaxError)) throw error;
    // gpg would not mention it, and succeeds even when it exports nothing.
    if (error.code !== 'key_not_found') say(`${PROGRAM}: ${error.message}`);
    return error.code === 'key_not_found' ? error.message : 'the daemon did not give the keys';
  }
}

async function keysNamedBy({ operands }: Call, client: SealwaxClient): Promise<KeyInfo[]> {
  if (operands.length === 0) return findKeys(client);
  const byName = new Map<string, KeyInfo>();
  for (const wanted of operands) {
    const keys = await findKeys(client, wanted);
    if (keys.length === 0)
      throw new SealwaxError('key_not_found', `the daemon has no OpenPGP key ${quote(wanted)}`);
    for (const key of keys) byName.set(key.name, key);
  }
  return [...byName.values()];
}

function asText(
  { name, type, status, createdAt, fingerprint, userIds = [] }: KeyInfo,
  isSecret: boolean,
): string[] {
  return [
    `${isSecret ? 'sec' : 'pub'}   ${type.replace('-', '')} ${createdAt.slice(0, 10)} [Sealwax: ${name}, ${status}]`,
    `      ${fingerprint}`,
    ...userIds.map((userId) => `uid           ${printable(userId)}`),
    '',
  ];
}

/** The colon listing of GnuPG's doc/DETAILS, with the signing key's algorithm and size. */
function asRecords(key: KeyInfo, isSecret: boolean): string[] {
  const { type, status, fingerprint = '', userIds = [] } = key;
  const validity = { active: 'u', expired: 'e', revoked: 'r' }[status];
  const kind = [
    type === 'ed25519' ? 255 : type.slice('rsa-'.length),
    algorithmOf(type),
    fingerprint.slice(-16),
  ];
  const times = [secondsOf(key.createdAt), secondsOf(key.expiresAt)];
  return [
    `${[isSecret ? 'sec' : 'pub', validity, ...kind, ...times].join(':')}::u:::${status === 'active' ? 'cSC' : 'c'}:`,
    `fpr:::::::::${fingerprint}:`,
    ...userIds.map((userId) => `uid:${validity}::::::::${printable(userId).replaceAll(':', '\\x3a')}:`),
  ];
}
