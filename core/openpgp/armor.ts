import { isUtf8 } from 'node:buffer';
import { asBuffer, decodeBase64 } from '../bytes.ts';
import { type ErrorCode, SealwaxError } from '../errors.ts';
import { decodeText, detectEncoding } from '../text.ts';
import { uint } from './fields.ts';

export type ArmorLabel = 'SIGNATURE' | 'MESSAGE' | 'PUBLIC KEY BLOCK' | 'PRIVATE KEY BLOCK';

const BEGIN = '-----BEGIN PGP ';
const LINE_BYTES = 48;

// RFC 9580, section 6.1.
const CRC_START = 0xb704ce;
const CRC_TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte << 16;
  for (let bit = 0; bit < 8; bit++) crc = crc & 0x800000 ? (crc << 1) ^ 0x1864cfb : crc << 1;
  return crc;
});

function crc24(bytes: Buffer, start: number): number {
  let crc = start;
  for (let i = 0; i < bytes.length; i++) {
    crc = ((crc << 8) & 0xffffff) ^ (CRC_TABLE[(crc >> 16) ^ (bytes[i] ?? 0)] ?? 0);
  }
  return crc;
}

function base64Lines(bytes: Buffer): string {
  const digits = bytes.toString('base64');
  let lines = '';
  for (let at = 0; at < digits.length; at += 64) lines += `${digits.slice(at, at + 64)}\n`;
  return lines;
}

const opening = (label: ArmorLabel): string => `${BEGIN}${label}-----\n\n`;

// The checksum is optional in the standard, but gpgv 2.2 misreads some blocks without it.
const closing = (label: ArmorLabel, crc: number): string =>
  `=${uint(crc, 3).toString('base64')}\n-----END PGP ${label}-----\n`;

export function armor(label: ArmorLabel, packets: Uint8Array): string {
  const bytes = asBuffer(packets);
  return opening(label) + base64Lines(bytes) + closing(label, crc24(bytes, CRC_START));
}

export function armorSignature(packet: Uint8Array): string {
  return armor('SIGNATURE', packet);
}

export function armorCertificate(certificate: Uint8Array): string {
  return armor('PUBLIC KEY BLOCK', certificate);
}

export async function* armorStream(label: ArmorLabel, chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  yield Buffer.from(opening(label));
  let crc = CRC_START;
  let held = Buffer.alloc(0);
  for await (const chunk of chunks) {
    crc = crc24(chunk, crc);
    const bytes = Buffer.concat([held, chunk]);
    const whole = bytes.length - (bytes.length % LINE_BYTES);
    held = bytes.subarray(whole);
    if (whole > 0) yield Buffer.from(base64Lines(bytes.subarray(0, whole)), 'latin1');
  }
  yield Buffer.from(base64Lines(held) + closing(label, crc));
}

/**
 * Finds what was saved or pasted: binary packets, or a text with armor in it, one character to a
 * byte. Either may come in base64, and text may be UTF-16 or have a byte-order mark.
 */
export function unwrap(input: string | Uint8Array): Buffer | string | undefined {
  const found = packetsOrText(input);
  if (typeof found !== 'string' || found.includes(BEGIN)) return found;
  const decoded = decodeBase64(found);
  const inner = decoded && packetsOrText(decoded);
  return typeof inner === 'string' && !inner.includes(BEGIN) ? undefined : inner;
}

function packetsOrText(input: string | Uint8Array): Buffer | string {
  if (typeof input !== 'string') {
    const bytes = asBuffer(input);
    const first = bytes[0] ?? 0;
    // Packets start with the top bit set. So do byte-order marks (0xef and up) and some UTF-8 text.
    if (first >= 0x80 && first < 0xef && !isUtf8(bytes)) return bytes;
    if (detectEncoding(bytes) === 'utf-8') return bytes.toString('latin1').replace(/^\xef\xbb\xbf/, '');
  }
  return Buffer.from(decodeText(input)).toString('latin1');
}

/**
 * The packets of whatever `unwrap` finds, those of several armor blocks joined. Allows text around
 * the blocks, indentation, `>` quoting, any line ending, and lines joined by spaces or a literal
 * `\n`. The checksum is not looked at (RFC 9580, section 6.1).
 */
export function dearmor(input: string | Uint8Array, code: ErrorCode = 'malformed_signature'): Buffer {
  const found = unwrap(input);
  if (found === undefined)
    throw new SealwaxError(code, 'this is not OpenPGP armor, packets or base64 of either');
  return typeof found === 'string' ? readBlocks(found, code) : found;
}

export function readBlocks(text: string, code: ErrorCode): Buffer {
  const blocks: Buffer[] = [];
  const begin = /-----BEGIN PGP (?!SIGNED )[A-Z ]{1,30}-----/g;
  while (begin.test(text)) {
    const end = text.indexOf('-----END PGP ', begin.lastIndex);
    if (end === -1) throw new SealwaxError(code, 'the armor is cut short: it has no END line');
    const digits = text
      .slice(begin.lastIndex, end)
      .replace(/\\[rn]/g, '\n')
      .replace(/^[^\r\n:]*:.*/gm, '')
      .replace(/[\s>]+|\xc2(?=\xa0)/g, '')
      .replace(/=[A-Za-z0-9+/]{4}$/, '');
    const block = decodeBase64(digits);
    if (!block) throw new SealwaxError(code, 'the armor is damaged: its body is not base64');
    blocks.push(block);
    begin.lastIndex = end;
  }
  if (blocks.length === 0) throw new SealwaxError(code, 'there is no whole block of OpenPGP armor');
  return Buffer.concat(blocks);
}

/** Tells an OpenPGP key, whole or damaged, from PEM, JWK, hex and magic keys. */
export function looksLikeOpenPgp(input: string | Uint8Array): boolean {
  const found = unwrap(input);
  if (found === undefined || typeof found === 'string') return found !== undefined;
  // Hex digits are base64 too, but none of them decodes to the header of a key packet.
  return /^[\x94-\x96\x98-\x9a\xc5\xc6]/.test(found.toString('latin1', 0, 1));
}
