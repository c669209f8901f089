import type { Engine } from '../../migrations/index.ts';
import type { Queries } from '../database/database.ts';
import type { AuditRow, HeadRow } from '../database/schema.ts';
import type { Seal } from '../seal.ts';

export interface Actor {
  name: string;
  /** The token's. */
  id?: string;
}

export interface AuditEvent {
  actor: Actor;
  action: string;
  outcome?: 'ok' | 'refused';
  key?: string;
  version?: number;
  dataSha256?: string;
  detail?: Record<string, unknown>;
}

/** A place in the chain. */
export interface Link {
  seq: number;
  mac: string;
}

type ChainHead = Pick<HeadRow, 'revision' | 'auditSeq' | 'auditMac'>;

export const START_OF_CHAIN: Link = { seq: 0, mac: '' };

// Both engines limit the parameters of one statement.
const ROWS_PER_INSERT = 250;

/** Every write starts here, which puts the writes of all processes in one order. */
export function lockHead(tx: Queries, engine: Engine): Promise<ChainHead> {
  const query = tx.selectFrom('store').select(['revision', 'auditSeq', 'auditMac']);
  // A SQLite write transaction already excludes all others.
  return (engine === 'postgres' ? query.forUpdate() : query).executeTakeFirstOrThrow();
}

export function entryMac(seal: Seal, previousMac: string, row: Omit<AuditRow, 'mac'>): string {
  const { seq, time, actor, tokenId, action, outcome, key, version, dataSha256, detail } = row;
  return seal.auditMac(
    JSON.stringify([
      previousMac,
      seq,
      time,
      actor,
      tokenId,
      action,
      outcome,
      key,
      version,
      dataSha256,
      detail,
    ]),
  );
}

export function archiveMark(
  seal: Seal,
  { seq, mac }: Link,
): Pick<HeadRow, 'archivedSeq' | 'archivedMac' | 'archivedProof'> {
  return {
    archivedSeq: seq,
    archivedMac: mac,
    archivedProof: seal.auditMac(JSON.stringify(['archived', seq, mac])),
  };
}

export async function appendEntries(
  tx: Queries,
  seal: Seal,
  head: ChainHead,
  events: AuditEvent[],
  now: Date,
): Promise<void> {
  if (events.length === 0) return;
  let { auditSeq, auditMac } = head;
  const rows = events.map((event) => {
    const row: AuditRow = {
      seq: ++auditSeq,
      time: now.getTime(),
      actor: event.actor.name,
      tokenId: event.actor.id ?? null,
      action: event.action,
      outcome: event.outcome ?? 'ok',
      key: event.key ?? null,
      version: event.version ?? null,
      dataSha256: event.dataSha256 ?? null,
      detail: event.detail ? JSON.stringify(event.detail) : null,
      mac: '',
    };
    auditMac = entryMac(seal, auditMac, row);
    row.mac = auditMac;
    return row;
  });
  for (let start = 0; start < rows.length; start += ROWS_PER_INSERT) {
    await tx
      .insertInto('audit')
      .values(rows.slice(start, start + ROWS_PER_INSERT))
      .execute();
  }
  await tx.updateTable('store').set({ auditSeq, auditMac }).execute();
}
