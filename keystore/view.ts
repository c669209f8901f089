import { hash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { SealwaxError } from '../core/errors.ts';
import type { Queries } from './database/database.ts';
import { findIdentity, hasIdentityOn, type StoredIdentity } from './identities.ts';
import { findKey, keyNotFound, type StoredKey } from './keys/records.ts';
import type { Seal } from './seal.ts';
import { findToken, type Token } from './tokens.ts';

const CACHED_RECORDS = 10_000;

/**
 * Cached reads, none older than `revision`. A view is replaced and never cleared, so a slow read
 * cannot put old data into a new one. Misses are not cached, so strangers cannot fill it.
 */
export class View {
  readonly revision: number;
  readonly #reader: Queries;
  readonly #seal: Seal;
  // `maxSize` rather than `max`, which would allocate every slot up front.
  readonly #records = new LRUCache<string, object | true>({
    maxSize: CACHED_RECORDS,
    sizeCalculation: () => 1,
  });

  constructor(revision: number, reader: Queries, seal: Seal) {
    this.revision = revision;
    this.#reader = reader;
    this.#seal = seal;
  }

  token(secret: string): Promise<Token | undefined> {
    // Filed under a hash, so the time that a lookup takes says nothing of any token.
    return this.#cached(`token ${hash('sha256', secret)}`, () =>
      findToken(this.#reader, this.#seal.tokenDigest(secret)),
    );
  }

  async key(name: string): Promise<StoredKey> {
    const key = await this.#cached(`key ${name}`, () => findKey(this.#reader, name));
    if (!key) throw keyNotFound(name);
    return key;
  }

  /** By its subject or an alias. */
  identity(name: string): Promise<StoredIdentity | undefined> {
    return this.#cached(`identity ${name}`, () => findIdentity(this.#reader, name));
  }

  async hasIdentityOn(host: string): Promise<boolean> {
    const found = await this.#cached(
      `host ${host}`,
      async () => (await hasIdentityOn(this.#reader, host)) || undefined,
    );
    return found === true;
  }

  async #cached<T extends object | true>(
    id: string,
    load: () => Promise<T | undefined>,
  ): Promise<T | undefined> {
    const cached = this.#records.get(id) as T | undefined;
    if (cached !== undefined) return cached;
    const loaded = await load();
    if (loaded !== undefined) this.#records.set(id, loaded);
    return loaded;
  }
}

/** Hands out the current view. All who ask in one turn of the event loop share one read of the revision. */
export class FreshViews {
  readonly #reader: Queries;
  readonly #seal: Seal;
  #current: View | undefined;
  #upcoming: Promise<View> | undefined;

  constructor(reader: Queries, seal: Seal) {
    this.#reader = reader;
    this.#seal = seal;
  }

  next(): Promise<View> {
    this.#upcoming ??= new Promise((resolve) => {
      setImmediate(() => {
        // Whoever asks from now on may know of a change that this read misses.
        this.#upcoming = undefined;
        resolve(this.#refresh());
      });
    });
    return this.#upcoming;
  }

  async #refresh(): Promise<View> {
    const head = await this.#reader.selectFrom('store').select('revision').executeTakeFirst();
    if (!head) throw new SealwaxError('store_damaged', 'the store has lost the row that holds its data key');
    if (this.#current?.revision !== head.revision)
      this.#current = new View(head.revision, this.#reader, this.#seal);
    return this.#current;
  }
}
