import { describe, expect, it } from 'vitest';
import {
  armorCertificate,
  dearmor,
  looksLikeOpenPgp,
  normalizeFingerprint,
  wkdHash,
} from '../../../core/openpgp/index.ts';
import { DATA, day, failure, newKey, sign, verify } from './fixtures.ts';

const { certificate, key, privateKeys } = await newKey();
const armored = armorCertificate(certificate);

const SAVED = {
  'with CRLF': (text) => text.replaceAll('\n', '\r\n'),
  'with a byte-order mark': (text) => Buffer.from(`\uFEFF${text}`),
  'as UTF-16': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le'),
  'as big-endian UTF-16': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
  'as unmarked UTF-16': (text) => Buffer.from(text, 'utf16le'),
  'with text around': (text) => Buffer.from(`Ärende: nyckel\n\n${text}\nregards`),
  indented: (text) => text.replace(/^/gm, '    '),
  'without a checksum': (text) => text.replace(/^=.*\n/m, ''),
  'in base64': (text) => Buffer.from(text).toString('base64'),
};

const PASTED = {
  'with headers': (text) => text.replace('\n', '\nComment: a: b\nVersion: 1\n'),
  quoted: (text) => text.replace(/^/gm, '> '),
  'on one line': (text) => text.replaceAll('\n', ' '),
  'with literal line feeds': (text) => text.replaceAll('\n', '\\n'),
  'as packets': () => certificate,
  'as base64 of packets': () => certificate.toString('base64'),
};

describe('armor', () => {
  it.each(Object.entries({ ...SAVED, ...PASTED }))('reads the same %s', (_, alter) => {
    expect(dearmor(alter(armored))).toEqual(certificate);
    expect(looksLikeOpenPgp(alter(armored))).toBe(true);
  });

  it.each(Object.entries(SAVED))('of a cleartext message verifies %s', async (_, alter) => {
    const message = (await sign(key, day(1), { mode: 'cleartext' })).toString();
    const { data } = await verify(certificate, alter(message), { data: undefined });
    expect(data.toString().replaceAll('\r', '')).toBe(DATA.toString());
  });

  it('joins several blocks', () => {
    expect(dearmor(`${armored}and\n${armored}`)).toEqual(Buffer.concat([certificate, certificate]));
  });

  it.each(['', 'hello, world', armored.slice(0, 200), armored.replace('\n\n', '\n\n!')])(
    'refuses damage (%#)',
    (text) => {
      expect(() => dearmor(text, 'invalid_key')).toThrow(failure('invalid_key'));
    },
  );

  it('is told from other kinds of key', () => {
    const seeds = Array.from({ length: 256 }, (_, byte) => Buffer.alloc(32, byte).toString('hex'));
    const pem = privateKeys[0].export({ type: 'pkcs8', format: 'pem' });
    const jwk = JSON.stringify(privateKeys[0].export({ format: 'jwk' }));
    const others = [pem, Buffer.from(`\uFEFF${pem}`, 'utf16le'), jwk, 'RSA.mVgY.AQAB.Lgy_', '', ...seeds];
    expect([...others, ...seeds.map((seed) => seed.toUpperCase())].filter(looksLikeOpenPgp)).toEqual([]);
  });
});

describe('names', () => {
  it('normalises fingerprints and key IDs', () => {
    expect(normalizeFingerprint(' c959 bdba fa32 a2f8 9a15  3b67 8cfd e121 9796 5a9a\n')).toBe(
      'C959BDBAFA32A2F89A153B678CFDE12197965A9A',
    );
    expect(normalizeFingerprint('0x8cfde12197965a9a')).toBe('8CFDE12197965A9A');
    expect(['97965A9A', 'release-key-2026', ''].map(normalizeFingerprint)).toEqual([
      undefined,
      undefined,
      undefined,
    ]);
  });

  it('hashes a local part for a Web Key Directory', () => {
    expect(wkdHash('Joe.Doe')).toBe('iy9q119eutrkn8s1mk4r39qejnbu3n5q');
    expect(wkdHash('Ä')).not.toBe(wkdHash('ä'));
  });
});
