import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { sha256 } from '../../../core/bytes.ts';
import { readPublicKey } from '../../../core/keys/index.ts';
import { authorOf, readEnvelope, verifyEnvelope } from '../../../core/magic/index.ts';
import { keyIdOf } from '../../../core/magic/key-id.ts';
import { candidatesIn, keysFrom } from '../../../discovery/resolve/keys.ts';
import { readDescriptor, readHcardKeys } from '../../../discovery/resolve/read.ts';
import { needs, vectorsDir } from '../../support/needs.ts';

const LENIENT = { minKeyBits: 512, allowDataOnly: true };
const DRAFT_KEY =
  'RSA.mVgY8RN6URBTstndvmUUPb4UZTdwvwmddSKE5z_jvKUEK6yk1u3rrC9yN8k6FilGj9K0eeUPe2hf4Pj-5CmHww.AQAB';

it("gives the draft's key its default id", () => {
  expect(keyIdOf(DRAFT_KEY)).toBe('ATyfAWA5nA6s62uvxAZTwyciKnFDtl9hCpzZwMVi0PQ');
});

it("reads the draft's compact example, which does not verify", async () => {
  const envelope = readEnvelope(`4k8ikoyC2Xh+8BiIeQ+ob7Hcd2J7/Vj3uM61dy9iRMI=.EvGSD2vi8qYcveHnb-rrlok07qn
    CXjn8YSeCDDXlbhILSabgvNsPpbe76up8w63i2fWHvLKJzeGLKfyHg8ZomQ.Tm90IHJlYWxse
    SBBdG9t.YXBwbGljYXRpb24vYXRvbSt4bWw=.YmFzZTY0dXJs.UlNBLVNIQTI1Ng`);
  expect(await verifyEnvelope(envelope, [{ key: readPublicKey(DRAFT_KEY) }], LENIENT)).toMatchObject({
    valid: false,
    reason: 'bad_signature',
    dataType: 'application/atom+xml',
  });
});

needs('vectors').describe("other implementations' envelopes and documents", () => {
  const read = (file) => readFileSync(join(vectorsDir, 'magic', file));
  const manifest = JSON.parse(read('manifest.json'));

  it.each([...manifest.envelopes, ...manifest.generated, ...manifest.must_not_verify])(
    '$file is $expected',
    async (entry) => {
      const envelope = readEnvelope(read(entry.file));
      const keys = [{ key: readPublicKey(read(entry.key_file)) }];
      const verdict = await verifyEnvelope(envelope, keys, LENIENT);
      expect([verdict.valid, verdict.dialect ?? null, verdict.dataType]).toEqual([
        entry.expected === 'valid',
        entry.dialect,
        entry.data_type,
      ]);
      // The manifest gives only Atom and diaspora* authors.
      const actor = entry.data_type.includes('zot') ? 'https://hub.example/channel/alice' : undefined;
      expect(authorOf(envelope)).toBe(entry.payload_author ?? actor);
      if (!verdict.valid) return expect(verdict.data).toBeUndefined();
      expect(sha256(verdict.data).toString('hex')).toBe(entry.payload_sha256);
      expect(verdict.warnings.some((warning) => warning.includes('fewer than 2048'))).toBe(
        entry.key_bits < 2048,
      );

      const { detail = '' } = await verifyEnvelope(envelope, keys);
      expect([detail.includes('minKeyBits'), detail.includes('allowDataOnly')]).toEqual([
        entry.key_bits < 1024,
        entry.dialect === 'data-only',
      ]);
    },
  );

  it.each(manifest.discovery)('$file has its keys', ({ file, kind, subject, expected_keys: expected }) => {
    const descriptor = kind === 'hcard' ? undefined : readDescriptor(read(file));
    const candidates = descriptor
      ? candidatesIn(descriptor, file)
      : readHcardKeys(read(file).toString()).map((text) => ({ text, source: file }));
    const found = keysFrom(candidates).map(({ key, value }) => ({
      value,
      spki_sha256: sha256(key.keyObject.export({ type: 'spki', format: 'der' })).toString('hex'),
    }));
    expect(found).toEqual(
      expected.map(({ value = expect.any(String), spki_sha256 }) => ({ value, spki_sha256 })),
    );
    expect(descriptor?.subject ?? null).toBe(subject);
  });

  it.each(manifest.key_pairs)('$magic_file is the same key as its PEM', (pair) => {
    expect(
      readPublicKey(read(pair.magic_file)).keyObject.equals(readPublicKey(read(pair.pem_file)).keyObject),
    ).toBe(pair.expected_same_key);
  });
});
