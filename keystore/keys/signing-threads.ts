import type { KeyObject } from 'node:crypto';
import { Worker } from 'node:worker_threads';
import { asBuffer } from '../../core/bytes.ts';
import { operateHere } from '../../core/keys/signer.ts';

// Inline, so that it runs alike from the sources and from the build.
const THREAD = `
  const { parentPort } = process.getBuiltinModule('node:worker_threads');
  const { privateEncrypt, sign } = process.getBuiltinModule('node:crypto');
  // On Linux this lowers one thread only, so the event loop is served first when the cores are full.
  if (process.platform === 'linux') try { process.getBuiltinModule('node:os').setPriority(10); } catch {}
  parentPort.on('message', ([key, joined, lengths]) => {
    const isRsa = key.asymmetricKeyType === 'rsa';
    let at = 0;
    try {
      const inputs = lengths.map((length) => joined.subarray(at, (at += length)));
      const signatures = inputs.map((input) => (isRsa ? privateEncrypt(key, input) : sign(null, input, key)));
      parentPort.postMessage(new Uint8Array(Buffer.concat(signatures)));
    } catch (error) {
      parentPort.postMessage(error.message);
    }
  });
`;

interface Job {
  input: Uint8Array;
  resolve(signature: Buffer): void;
  reject(error: unknown): void;
}

interface Thread {
  worker: Worker;
  /** A thread answers its groups in the order it was given them. */
  groups: Job[][];
}

export interface ThreadPlan {
  threads: number;
  /** How many signatures under one key share a message to a thread. */
  groupSize: [min: number, max: number];
  /** Up to so many short inputs in one turn are signed in place, which is quicker than the trip. */
  inPlace: number;
}

const SHORT_INPUT = 16 * 1024;

/**
 * Threads for one algorithm, each started when first needed. Node's own pool has four threads
 * whatever the machine, and everything in it would queue behind RSA.
 */
export class SigningThreads {
  readonly #plan: ThreadPlan;
  readonly #threads = new Set<Thread>();
  #gathered = new Map<KeyObject, Job[]>();

  constructor(plan: ThreadPlan) {
    this.#plan = plan;
  }

  run(key: KeyObject, input: Uint8Array): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      // Not a timer: this runs as soon as the requests of this turn have all got here.
      if (this.#gathered.size === 0) process.nextTick(() => this.#dispatch());
      const jobs = this.#gathered.get(key);
      if (jobs) jobs.push({ input, resolve, reject });
      else this.#gathered.set(key, [{ input, resolve, reject }]);
    });
  }

  async close(): Promise<void> {
    await Promise.all([...this.#threads].map(({ worker }) => worker.terminate()));
  }

  #dispatch(): void {
    const gathered = this.#gathered;
    this.#gathered = new Map();
    const all = [...gathered.values()].flat();
    const isFew = all.length <= this.#plan.inPlace && all.every(({ input }) => input.length <= SHORT_INPUT);
    const [min, max] = this.#plan.groupSize;
    for (const [key, jobs] of gathered) {
      // In quarters, so that the first can be committed while the rest are being signed.
      const size = Math.max(min, Math.min(max, Math.ceil(jobs.length / 4)));
      try {
        if (isFew) for (const { input, resolve } of jobs) resolve(operateHere(key, input));
        else while (jobs.length > 0) this.#send(key, jobs, size);
      } catch (error) {
        for (const { reject } of jobs) reject(error);
      }
    }
  }

  /** Takes one group off `jobs`. */
  #send(key: KeyObject, jobs: Job[], size: number): void {
    const thread = this.#leastBusy();
    const inputs = jobs.slice(0, size).map(({ input }) => input);
    // A copy of its own: posting a pooled Buffer would copy the whole pool.
    thread.worker.postMessage([
      key,
      new Uint8Array(Buffer.concat(inputs)),
      inputs.map(({ length }) => length),
    ]);
    thread.groups.push(jobs.splice(0, inputs.length));
  }

  #leastBusy(): Thread {
    let best: Thread | undefined;
    for (const thread of this.#threads) {
      if (!best || thread.groups.length < best.groups.length) best = thread;
    }
    return best && (best.groups.length === 0 || this.#threads.size >= this.#plan.threads)
      ? best
      : this.#start();
  }

  #start(): Thread {
    const worker = new Worker(THREAD, {
      eval: true,
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: 2 },
    });
    const thread: Thread = { worker, groups: [] };
    const fail = (error: unknown): void => {
      this.#threads.delete(thread);
      for (const { reject } of thread.groups.splice(0).flat()) reject(error);
    };
    worker
      .on('message', (answer: Uint8Array | string) => settle(thread.groups.shift() ?? [], answer))
      .on('error', fail)
      .on('exit', () => fail(new Error('a signing thread stopped')));
    this.#threads.add(thread);
    return thread;
  }
}

function settle(jobs: Job[], answer: Uint8Array | string): void {
  // One key's signatures all have the same length.
  const size = answer.length / jobs.length;
  for (const [index, { resolve, reject }] of jobs.entries()) {
    if (typeof answer === 'string') reject(new Error(answer));
    else resolve(asBuffer(answer).subarray(index * size, (index + 1) * size));
  }
}
