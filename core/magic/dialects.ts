import type { Envelope } from './envelope.ts';

/** Which parts of the base string keep their `=`. Deployed software disagrees with the draft, and with itself. */
const PADDING = {
  padded: { data: true, type: true, alg: true },
  unpadded: { data: false, type: false, alg: false },
  'params-padded': { data: false, type: true, alg: true },
  'data-padded': { data: true, type: false, alg: false },
  'spec-7.1-example': { data: false, type: true, alg: false },
};

/** `data-only` is the earlier draft's: it signs the armored data, and leaves the type unsigned. */
export type Dialect = keyof typeof PADDING | 'data-only';

/** In the order in which they are tried. */
export const DIALECTS = [...Object.keys(PADDING), 'data-only'] as Dialect[];

export function withPadding(armored: string, padded: boolean): string {
  const bare = armored.endsWith('=') ? armored.slice(0, armored.indexOf('=')) : armored;
  return padded ? bare + '='.repeat((4 - (bare.length % 4)) % 4) : bare;
}

export function armor(value: Uint8Array | string, padded: boolean): string {
  return withPadding(Buffer.from(value).toString('base64url'), padded);
}

/** Section 3.2. `base64url` happens to need no padding. */
export function baseString(
  { data, dataType, encoding, alg }: Omit<Envelope, 'signatures' | 'serialization'>,
  dialect: Dialect,
): string {
  if (dialect === 'data-only') return withPadding(data, true);
  const padding = PADDING[dialect];
  return `${withPadding(data, padding.data)}.${armor(dataType, padding.type)}.${armor(encoding, false)}.${armor(alg, padding.alg)}`;
}
