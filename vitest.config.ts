import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    // Many tests start daemons and peers. These only catch a hang: no test asserts speed.
    testTimeout: process.env.SEALWAX_FUZZ_RUNS ? 3_600_000 : 120_000,
    hookTimeout: 120_000,
    maxWorkers: 2,
  },
});
