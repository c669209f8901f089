import { LRUCache } from 'lru-cache';
import { sha256 } from '../../core/bytes.ts';
import type { View } from '../../keystore/view.ts';
import { type Headers, Reply } from '../http/reply.ts';
import type { OpenCall } from '../http/route.ts';

export interface Document {
  contentType: string;
  content: string | Buffer;
  headers?: Headers;
  /** When time alone will change it: a grace period ends, or a key expires. */
  validUntil?: number;
}

interface Cached {
  etag: string;
  full: Reply;
  notModified: Reply;
  validUntil: number;
}

const CACHE_BYTES = 8 * 2 ** 20;
const OVERHEAD_BYTES = 1024;

// Each view has its own, so a change in any process retires them all.
const caches = new WeakMap<View, LRUCache<string, Cached>>();

/** Replies with a public document, with ETag and Cache-Control. `variant` is whatever, besides the URL, selects it. */
export async function publish(
  call: OpenCall<unknown>,
  write: (view: View) => Promise<Document>,
  variant = '',
): Promise<Reply> {
  const { request, store, config } = call;
  const view = await store.view();
  const cache = caches.get(view) ?? new LRUCache<string, Cached>({ maxSize: CACHE_BYTES });
  caches.set(view, cache);
  const id = `${variant} ${request.headers.host} ${request.url}`;
  let cached = cache.get(id);
  if (!cached || cached.validUntil <= store.clock().getTime()) {
    const { contentType, content, headers = [], validUntil = Number.POSITIVE_INFINITY } = await write(view);
    const etag = `"${sha256(content).toString('base64url', 0, 18)}"`;
    const caching = [
      'etag',
      etag,
      'cache-control',
      `public, max-age=${config.publishMaxAge / 1000}`,
      ...headers,
    ];
    cached = {
      etag,
      validUntil,
      full: Reply.of(contentType, content, caching),
      notModified: new Reply(304, caching),
    };
    cache.set(id, cached, { size: content.length + id.length + OVERHEAD_BYTES });
  }
  const held = request.headers['if-none-match'];
  return held === '*' || held?.includes(cached.etag) ? cached.notModified : cached.full;
}
