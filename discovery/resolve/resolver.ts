import { LRUCache } from 'lru-cache';
import { SealwaxError } from '../../core/errors.ts';
import { type Clock, SECOND, systemClock } from '../../core/time.ts';
import { normalizeResource } from '../uri.ts';
import { parseCidr } from './addresses.ts';
import { Fetcher } from './fetcher.ts';
import { type Found, Lookup } from './lookup.ts';

export interface ResolverOptions {
  /** Non-public ranges that may be reached. */
  allow?: string[];
  /** A further CA to trust, in PEM. */
  ca?: string;
  now?: Clock;
  /** For a whole lookup, with all its requests. */
  timeoutMs?: number;
  /** The cache holds this many keys. */
  maxCached?: number;
  maxLookups?: number;
}

interface Entry {
  outcome: Found | SealwaxError;
  expiresAt: number;
  refetchedAt?: number;
}

const FAILURE_REMEMBERED = 30 * SECOND;
const REFETCH_AT_MOST_EVERY = 30 * SECOND;

/** Finds other hosts' keys, and remembers them for as long as those hosts allow. */
export class KeyResolver {
  readonly #fetcher: Fetcher;
  readonly #now: Clock;
  readonly #timeoutMs: number;
  readonly #maxLookups: number;
  readonly #cache: LRUCache<string, Entry>;
  readonly #underWay = new Map<string, Promise<Entry>>();

  constructor({
    allow = [],
    ca,
    now = systemClock,
    timeoutMs = 10 * SECOND,
    maxCached = 10_000,
    maxLookups = 200,
  }: ResolverOptions = {}) {
    this.#fetcher = new Fetcher(allow.map(parseCidr), ca);
    this.#now = now;
    this.#timeoutMs = timeoutMs;
    this.#maxLookups = maxLookups;
    this.#cache = new LRUCache({
      maxSize: maxCached,
      sizeCalculation: ({ outcome }) => (outcome instanceof SealwaxError ? 1 : outcome.keys.length),
    });
  }

  /** Throws `signer_unreachable`, `signer_not_found` or `discovery_refused`. */
  async resolve(text: string): Promise<Found & { cached: boolean }> {
    const uri = normalizeResource(text);
    const entry = this.#cache.get(uri);
    const cached = entry !== undefined && entry.expiresAt > this.#now().getTime();
    return { ...unwrap(cached ? entry : await this.#lookUp(uri)), cached };
  }

  /**
   * Looks again, because a cached key has failed and the signer may have rotated. Undefined if that
   * was done a moment ago: forged envelopes must not turn into a flood at the signer's host.
   */
  async refetch(text: string): Promise<Found | undefined> {
    const uri = normalizeResource(text);
    const entry = this.#cache.get(uri);
    const now = this.#now().getTime();
    if (entry && !this.#underWay.has(uri)) {
      if (now - (entry.refetchedAt ?? Number.NEGATIVE_INFINITY) < REFETCH_AT_MOST_EVERY) return undefined;
      entry.refetchedAt = now;
    }
    return unwrap(await this.#lookUp(uri));
  }

  close(): Promise<void> {
    return this.#fetcher.close();
  }

  #lookUp(uri: string): Promise<Entry> {
    let lookup = this.#underWay.get(uri);
    if (!lookup) {
      if (this.#underWay.size >= this.#maxLookups)
        throw new SealwaxError('overloaded', `${this.#maxLookups} discovery lookups are already under way`);
      lookup = this.#fetchEntry(uri).finally(() => this.#underWay.delete(uri));
      this.#underWay.set(uri, lookup);
    }
    return lookup;
  }

  async #fetchEntry(uri: string): Promise<Entry> {
    const lookup = new Lookup(uri, this.#fetcher, AbortSignal.timeout(this.#timeoutMs), this.#now());
    const outcome = await lookup
      .run()
      .catch((error) => (error instanceof SealwaxError ? error : Promise.reject(error)));
    const now = this.#now().getTime();
    const earlier = this.#cache.get(uri);
    const entry = {
      outcome,
      expiresAt: now + (outcome instanceof SealwaxError ? FAILURE_REMEMBERED : lookup.lifetime),
      refetchedAt: earlier?.refetchedAt,
    };
    // An outage does not take away keys that are still fresh; an answer without them does.
    const keepsEarlier =
      outcome instanceof SealwaxError &&
      outcome.code === 'signer_unreachable' &&
      earlier !== undefined &&
      earlier.expiresAt > now;
    if (!keepsEarlier) this.#cache.set(uri, entry);
    return entry;
  }
}

function unwrap({ outcome }: Entry): Found {
  if (outcome instanceof SealwaxError) throw outcome;
  return outcome;
}
