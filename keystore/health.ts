import { SealwaxError } from '../core/errors.ts';
import { archiveMark } from './audit/chain.ts';
import type { Store } from './store.ts';

/** Throws unless a write reaches the disk, and our data key is the one that this store was sealed under. */
export function checkHealth(store: Store): Promise<void> {
  return store.database.transaction(async (tx) => {
    const shift = (by: number) =>
      tx.updateTable('store').set((eb) => ({ revision: eb('revision', '+', by) }));
    // There and back: SQLite skips a write that changes nothing.
    await shift(1).execute();
    const head = await shift(-1).returningAll().executeTakeFirst();
    if (
      !head ||
      head.archivedProof !==
        archiveMark(store.seal, { seq: head.archivedSeq, mac: head.archivedMac }).archivedProof
    ) {
      throw new SealwaxError('store_damaged', 'the store does not match the data key that this daemon holds');
    }
  });
}
