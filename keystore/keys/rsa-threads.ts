import type { KeyObject } from 'node:crypto';
import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import { asBuffer } from '../../core/bytes.ts';

// Inline, so that it runs alike from the sources and from the build.
const THREAD = `
  const { parentPort } = process.getBuiltinModule('node:worker_threads');
  const { privateEncrypt } = process.getBuiltinModule('node:crypto');
  parentPort.on('message', ([key, digestInfo]) => {
    try {
      parentPort.postMessage(privateEncrypt(key, digestInfo));
    } catch (error) {
      parentPort.postMessage(error.message);
    }
  });
`;

interface Thread {
  worker: Worker;
  /** A thread answers in the order it was asked. */
  waiting: { resolve(signature: Buffer): void; reject(error: unknown): void }[];
}

/**
 * A thread per core for RSA, each started when first needed. Node's own pool has four threads
 * whatever the machine, and Ed25519 signatures and file reads would queue behind RSA there.
 */
export class RsaThreads {
  readonly #threads = new Set<Thread>();
  readonly #maxThreads = availableParallelism();

  run(key: KeyObject, digestInfo: Buffer): Promise<Buffer> {
    const thread = this.#leastBusy();
    return new Promise((resolve, reject) => {
      // A copy of its own: posting a pooled Buffer would copy the whole pool.
      thread.worker.postMessage([key, Uint8Array.from(digestInfo)]);
      thread.waiting.push({ resolve, reject });
    });
  }

  async close(): Promise<void> {
    await Promise.all([...this.#threads].map(({ worker }) => worker.terminate()));
  }

  #leastBusy(): Thread {
    let best: Thread | undefined;
    for (const thread of this.#threads) {
      if (!best || thread.waiting.length < best.waiting.length) best = thread;
    }
    return best && (best.waiting.length === 0 || this.#threads.size >= this.#maxThreads)
      ? best
      : this.#start();
  }

  #start(): Thread {
    const thread: Thread = { worker: new Worker(THREAD, { eval: true, execArgv: [] }), waiting: [] };
    const fail = (error: unknown): void => {
      this.#threads.delete(thread);
      for (const { reject } of thread.waiting.splice(0)) reject(error);
    };
    thread.worker
      .on('message', (answer: Uint8Array | string) => {
        const caller = thread.waiting.shift();
        if (typeof answer === 'string') caller?.reject(new Error(answer));
        else caller?.resolve(asBuffer(answer));
      })
      .on('error', fail)
      .on('exit', () => fail(new Error('the RSA thread stopped')));
    this.#threads.add(thread);
    return thread;
  }
}
