import { PostgresDialect, type PostgresPool, type PostgresPoolClient, sql } from 'kysely';
import pg from 'pg';
import {
  connect,
  type Database,
  PATIENCE_MS,
  type Queries,
  type Row,
  SCAN_PAGE,
  unavailable,
} from './database.ts';

const MAINTENANCE_LOCK = 0x5ea1_8417;

// A server set to commit lazily would break the promise that an entry is on disk. Stricter settings stay.
const BEGIN = `begin isolation level read committed;
  select set_config('synchronous_commit', 'on', true) where current_setting('synchronous_commit') = 'off'`;

const PROMPT: pg.PoolConfig = {
  statement_timeout: PATIENCE_MS,
  // For a server that has gone silent, and so cannot report a timeout itself.
  query_timeout: PATIENCE_MS + 1000,
  // A frozen daemon must not keep the lock on the chain head from the others.
  idle_in_transaction_session_timeout: 2 * PATIENCE_MS,
};

export function openPostgres(url: string): Database {
  const reader = queriesOn(url, { ...PROMPT, max: 6 });
  // Writers queue on the chain head anyway, so one connection is enough.
  const writer = queriesOn(url, { ...PROMPT, max: 1 });
  const patient = queriesOn(url, { max: 2 });
  return {
    engine: 'postgres',
    reader,
    transaction: (work) => inTransaction(writer, BEGIN, work),
    maintenance: (work) =>
      inTransaction(patient, `${BEGIN}; select pg_advisory_xact_lock(${MAINTENANCE_LOCK})`, work),
    snapshot: (work) => inTransaction(patient, 'begin isolation level repeatable read read only', work),
    scan,
    close: async () => {
      await Promise.all([reader.destroy(), writer.destroy(), patient.destroy()]);
    },
  };
}

function inTransaction<T>(pool: Queries, begin: string, work: (tx: Queries) => Promise<T>): Promise<T> {
  return pool.connection().execute(async (tx) => {
    await sql.raw(begin).execute(tx);
    try {
      const result = await work(tx);
      await sql`commit`.execute(tx);
      return result;
    } catch (error) {
      // If this fails too, the connection is dropped, which rolls back as well.
      await sql`rollback`.execute(tx).catch(() => {});
      throw error;
    }
  });
}

async function* scan(tx: Queries, table: string): AsyncIterable<Row[]> {
  await sql`declare scan no scroll cursor for select * from ${sql.table(table)}`.execute(tx);
  for (;;) {
    const { rows } = await sql<Row>`fetch ${sql.lit(SCAN_PAGE)} from scan`.execute(tx);
    if (rows.length === 0) break;
    yield rows;
  }
  await sql`close scan`.execute(tx);
}

function queriesOn(url: string, config: pg.PoolConfig): Queries {
  const types = new pg.TypeOverrides();
  types.setTypeParser(pg.types.builtins.INT8, Number);
  const pool = new pg.Pool({
    connectionString: url,
    application_name: 'sealwax',
    connectionTimeoutMillis: PATIENCE_MS,
    keepAlive: true,
    types,
    ...config,
  });
  // A lost connection shows in the next query. Unheard, these events would end the process.
  pool.on('error', () => {});
  pool.on('connect', (client) => client.on('error', () => {}));
  const checked: PostgresPool = {
    connect: async () =>
      dropOnFailure(await pool.connect().catch((error) => Promise.reject(unavailable(error)))),
    end: () => pool.end(),
  };
  return connect(new PostgresDialect({ pool: checked }));
}

/** After a failure or a timeout a connection's state is unknown, so it is never used again. */
function dropOnFailure(client: pg.PoolClient): PostgresPoolClient {
  let failure: Error | undefined;
  const query = async (text: string, parameters: unknown[]): Promise<pg.QueryResult> => {
    if (failure) throw failure;
    try {
      return await client.query(text, parameters);
    } catch (error) {
      failure = unavailable(error);
      throw failure;
    }
  };
  return { query: query as unknown as PostgresPoolClient['query'], release: () => client.release(failure) };
}
