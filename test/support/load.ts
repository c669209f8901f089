import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { sha256 } from '../../core/bytes.ts';
import { collect } from './daemon.ts';
import { atEnd, eventually } from './process.ts';

const MAX_REQUESTS = 200_000;

/** Signs with the key `load` on every daemon at once, noting what was acknowledged, until stopped. */
export async function startLoad(daemons, { createKeys = false } = {}) {
  await daemons[0].client.keys.create({ name: 'load', use: 'openpgp' });
  const signed = new Set();
  const keys = new Map();
  const failures = new Set();
  let sent = 0;
  let running = true;
  const repeat = async (request) => {
    while (running && sent < MAX_REQUESTS) {
      await request(++sent).catch((error) => {
        failures.add(error.code);
        return sleep(20);
      });
    }
  };
  const loops = daemons.flatMap(({ client }) => [
    ...Array.from({ length: 8 }, () =>
      repeat((number) =>
        client.sign
          .openpgp('load', `data ${number}`)
          .then(() => signed.add(sha256(`data ${number}`).toString('hex'))),
      ),
    ),
    ...Array.from({ length: createKeys ? 2 : 0 }, () =>
      repeat((number) =>
        client.keys
          .create({ name: `key-${number}`, use: 'openpgp' })
          .then(({ name, fingerprint }) => keys.set(name, fingerprint)),
      ),
    ),
  ]);
  const stop = async () => {
    running = false;
    await Promise.all(loops);
  };
  atEnd(stop);
  /** Waits for so many more signatures. */
  const progress = (count, goal = signed.size + count) => eventually(() => signed.size >= goal);
  return { signed, keys, failures, progress, stop };
}

export async function expectAllRecorded(client, { signed }) {
  const recorded = new Set(
    (await collect(client.audit.all({ outcome: 'ok' }))).map(({ dataSha256 }) => dataSha256),
  );
  expect([...signed].filter((digest) => !recorded.has(digest))).toEqual([]);
  expect(await client.audit.verify()).toMatchObject({ valid: true });
}
