import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Queries } from '../database/database.ts';
import type { AuditRow } from '../database/schema.ts';
import type { Link } from './chain.ts';

export interface AuditFilter {
  key?: string;
  actor?: string;
  action?: string;
  outcome?: string;
  /** Inclusive. */
  since?: Date;
  /** Exclusive. */
  until?: Date;
  order?: 'asc' | 'desc';
  after?: number;
  limit: number;
}

const PAGE = 500;

export async function listEntries(db: Queries, filter: AuditFilter): Promise<AuditRow[]> {
  const { since, until, after, order = 'asc' } = filter;
  let query = db.selectFrom('audit').selectAll().orderBy('seq', order).limit(filter.limit);
  if (after !== undefined) query = query.where('seq', order === 'asc' ? '>' : '<', after);
  for (const column of ['key', 'actor', 'action', 'outcome'] as const) {
    const value = filter[column];
    if (value !== undefined) query = query.where(column, '=', value);
  }
  if (since) query = query.where('time', '>=', since.getTime());
  if (until) query = query.where('time', '<', until.getTime());
  return query.execute();
}

/** Every stored entry up to `through`, in order, a page at a time, letting requests in between. */
export async function* entryPages(db: Queries, through: number): AsyncGenerator<AuditRow[]> {
  for (let after: number | undefined; ; await nextTurn()) {
    const page = (await listEntries(db, { after, limit: PAGE })).filter(({ seq }) => seq <= through);
    after = page.at(-1)?.seq;
    if (after === undefined) return;
    yield page;
  }
}

export interface ChainEnds {
  head: Link;
  archived: Link;
  archivedProof: string;
  /** The highest number in the table, which is the head's unless someone has meddled. */
  lastStored: number | null;
}

export async function chainEnds(db: Queries): Promise<ChainEnds> {
  const row = await db
    .selectFrom('store')
    .selectAll()
    .select((eb) =>
      eb
        .selectFrom('audit')
        .select(({ fn }) => fn.max('seq').as('seq'))
        .as('lastStored'),
    )
    .executeTakeFirstOrThrow();
  return {
    head: { seq: row.auditSeq, mac: row.auditMac },
    archived: { seq: row.archivedSeq, mac: row.archivedMac },
    archivedProof: row.archivedProof,
    lastStored: row.lastStored,
  };
}
