import { guardKeys, parseGuard } from '../../core/conditions/index.ts';
import { SealwaxError } from '../../core/errors.ts';
import { useOfMaterial } from '../../keystore/keys/material.ts';
import type { Store } from '../../keystore/store.ts';

/** A guard from a request, checked and in its stored form. Null and undefined pass through. */
export async function acceptGuard(store: Store, value: unknown): Promise<string | null | undefined> {
  if (value === undefined || value === null) return value;
  for (const key of guardKeys(parseGuard(value))) {
    if ((await useOfMaterial(store.database.reader, key)) !== undefined) {
      throw new SealwaxError(
        'invalid_guard',
        "an approver's private key is in this store, so a token could approve in their place",
      );
    }
  }
  return JSON.stringify(value);
}
