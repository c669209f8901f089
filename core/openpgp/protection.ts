import { once } from 'node:events';
import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import type { Config } from 'openpgp';
import { asBuffer } from '../bytes.ts';

// Deriving a key from a passphrase is slow by design, and openpgp.js does it without a pause.
// So it runs on a thread, one packet at a time, which also bounds the memory that it takes.

export interface ProtectionJob {
  action: 'encrypt' | 'decrypt';
  isPrimary: boolean;
  /** Of a secret key packet. */
  body: Uint8Array;
  passphrase: string;
}

const IDLE_MS = 2000;

/** Its text is what the thread runs, so it may use nothing but its arguments. */
async function perform(openpgp: typeof import('openpgp'), job: ProtectionJob): Promise<Uint8Array> {
  const config: Config = {
    ...openpgp.config,
    aeadProtect: false,
    s2kType: openpgp.enums.s2k.iterated,
    s2kIterationCountByte: 255,
    // In KiB, as a power of two: 2 GiB is the larger of the two settings that RFC 9106 recommends.
    maxArgon2MemoryExponent: 21,
  };
  const packet = job.isPrimary ? new openpgp.SecretKeyPacket() : new openpgp.SecretSubkeyPacket();
  await packet.read(job.body);
  // Both methods take the configuration, though only one is declared to.
  const change: (passphrase: string, settings: Config) => Promise<void> = packet[job.action];
  await change.call(packet, job.passphrase, config);
  return packet.write();
}

// Inline, so that it runs alike from the sources and from the build.
const THREAD = `
  const { parentPort, workerData } = require('node:worker_threads');
  const openpgp = require(workerData);
  const perform = ${perform};
  parentPort.on('message', async (job) => {
    parentPort.postMessage(await perform(openpgp, job).catch((error) => String(error.message)));
  });
`;

let queue: Promise<unknown> = Promise.resolve();
let idle: { thread: Worker; timer: NodeJS.Timeout } | undefined;

/** The packet's new body. A failure carries the message of openpgp.js. */
export function changeProtection(job: ProtectionJob): Promise<Buffer> {
  const result = queue.then(() => runOnThread(job));
  queue = result.then(
    () => {},
    () => {},
  );
  return result;
}

async function runOnThread(job: ProtectionJob): Promise<Buffer> {
  const thread = takeThread();
  // A copy of its own: posting a pooled Buffer would copy the whole pool.
  thread.postMessage({ ...job, body: Uint8Array.from(job.body) });
  const [answer] = await once(thread, 'message');
  thread.unref();
  const timer = setTimeout(() => {
    idle = undefined;
    void thread.terminate();
  }, IDLE_MS);
  idle = { thread, timer: timer.unref() };
  if (typeof answer === 'string') throw new Error(answer);
  return asBuffer(answer);
}

function takeThread(): Worker {
  const waiting = idle;
  idle = undefined;
  clearTimeout(waiting?.timer);
  waiting?.thread.ref();
  const workerData = createRequire(import.meta.url).resolve('openpgp');
  return waiting?.thread ?? new Worker(THREAD, { eval: true, execArgv: [], workerData });
}
