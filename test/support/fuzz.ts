import fc from 'fast-check';
import { SealwaxError } from '../../core/errors.ts';

/** Seeded and quick. SEALWAX_FUZZ_RUNS multiplies the runs, and SEALWAX_FUZZ_SEED changes the seed. */
export function fuzzOptions(runs = 300) {
  return {
    seed: Number(process.env.SEALWAX_FUZZ_SEED ?? 8417),
    numRuns: runs * Number(process.env.SEALWAX_FUZZ_RUNS ?? 1),
  };
}

/** One of the samples (strings or bytes), as a Buffer with a few spans replaced, cut or inserted. */
export function mutated(samples) {
  const edit = fc.tuple(fc.nat(), fc.nat(4), fc.uint8Array({ maxLength: 4 }));
  return fc
    .tuple(fc.constantFrom(...samples), fc.array(edit, { minLength: 1, maxLength: 3 }))
    .map(([sample, edits]) =>
      edits.reduce((bytes, [position, cut, inserted]) => {
        const at = position % (bytes.length + 1);
        return Buffer.concat([bytes.subarray(0, at), inserted, bytes.subarray(at + cut)]);
      }, Buffer.from(sample)),
    );
}

/** The result, or undefined after a named error. Any other exception fails the test. */
export async function resultOrNamedError(action) {
  try {
    return await action();
  } catch (error) {
    if (error instanceof SealwaxError && error.code !== 'internal_error') return undefined;
    throw error;
  }
}
