import { closeSync, openSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import Sqlite from 'better-sqlite3';
import { SqliteDialect, type SqliteStatement, sql } from 'kysely';
import { LRUCache } from 'lru-cache';
import { hasCode, messageOf } from '../../core/errors.ts';
import {
  connect,
  type Database,
  PATIENCE_MS,
  type Queries,
  type Row,
  SCAN_PAGE,
  unavailable,
} from './database.ts';

const MAINTENANCE_PATIENCE_MS = 600_000;

/** With `readonly`, as for a backup, the file must exist and is not touched. */
export async function openSqlite(path: string, { readonly = false } = {}): Promise<Database> {
  // SQLite gives its journal files the mode of this one.
  if (!readonly) guarded(() => closeSync(openSync(path, 'a', 0o600)));
  const writing = guarded(() => new Sqlite(path, { readonly, timeout: 0 }));
  try {
    if (!readonly) {
      await execWhenFree(writing, 'pragma journal_mode = wal', Date.now() + PATIENCE_MS);
      const settings =
        'pragma synchronous = full; pragma fullfsync = on; pragma foreign_keys = on; pragma secure_delete = on';
      await execWhenFree(writing, settings, Date.now() + PATIENCE_MS);
    }
    return new SqliteDatabase(
      writing,
      guarded(() => new Sqlite(path, { readonly: true, timeout: PATIENCE_MS })),
    );
  } catch (error) {
    writing.close();
    throw error;
  }
}

export class SqliteDatabase implements Database {
  readonly engine = 'sqlite';
  readonly reader: Queries;
  readonly #writer: Queries;
  readonly #reading: Sqlite.Database;
  readonly #writing: Sqlite.Database;

  constructor(writing: Sqlite.Database, reading: Sqlite.Database) {
    // The operating system caches the file too; the driver's 16 MB for each connection adds little.
    for (const connection of [writing, reading]) guarded(() => connection.pragma('cache_size = -4000'));
    this.#writing = writing;
    this.#reading = reading;
    this.#writer = queriesOn(writing);
    this.reader = queriesOn(reading);
  }

  transaction<T>(work: (tx: Queries) => Promise<T>): Promise<T> {
    return this.#inTransaction('begin immediate', PATIENCE_MS, work);
  }

  maintenance<T>(work: (tx: Queries) => Promise<T>): Promise<T> {
    return this.#inTransaction('begin immediate', MAINTENANCE_PATIENCE_MS, work);
  }

  async snapshot<T>(work: (tx: Queries) => Promise<T>): Promise<T> {
    return this.#frozen((connection) => work(queriesOn(connection)));
  }

  /** SQLite's online backup, to a single self-contained file. */
  async backup(path: string): Promise<void> {
    await this.#frozen((connection) => connection.backup(path));
    leaveWalMode(path);
  }

  async *scan(tx: Queries, table: string): AsyncIterable<Row[]> {
    for (let after = Number.MIN_SAFE_INTEGER; ; ) {
      const { rows } = await sql<Row & { position: number }>`
        select rowid as position, * from ${sql.table(table)} where rowid > ${after} order by rowid limit ${SCAN_PAGE}
      `.execute(tx);
      const last = rows.at(-1);
      if (!last) return;
      after = last.position;
      yield rows.map(({ position: _, ...row }) => row);
    }
  }

  async close(): Promise<void> {
    // Behind any transaction under way. The writer closes last, and so folds the log into the file.
    await this.#writer.connection().execute(async () => {
      this.#reading.close();
      this.#writing.close();
    });
  }

  #inTransaction<T>(begin: string, patience: number, work: (tx: Queries) => Promise<T>): Promise<T> {
    const deadline = Date.now() + patience;
    return this.#writer.connection().execute(async (tx) => {
      await execWhenFree(this.#writing, begin, deadline);
      try {
        const result = await work(tx);
        guarded(() => this.#writing.exec('commit'));
        return result;
      } finally {
        if (this.#writing.inTransaction) guarded(() => this.#writing.exec('rollback'));
      }
    });
  }

  // An open read transaction pins one state, so a backup is not restarted by each new commit.
  async #frozen<T>(work: (connection: Sqlite.Database) => Promise<T>): Promise<T> {
    const connection = guarded(() => new Sqlite(this.#reading.name, { readonly: true }));
    try {
      guarded(() => connection.exec('begin; select count(*) from sqlite_master'));
      return await work(connection);
    } finally {
      connection.close();
    }
  }
}

/** What is wrong with an existing file's contents, if anything. Trouble in reaching it is thrown. */
export function findDamage(path: string): string | undefined {
  let file: Sqlite.Database | undefined;
  try {
    file = new Sqlite(path, { readonly: true, timeout: PATIENCE_MS });
    const finding = String(file.pragma('integrity_check(1)', { simple: true }));
    return finding === 'ok' ? undefined : finding.replace(/\s+/g, ' ');
  } catch (error) {
    if (hasCode(error, 'SQLITE_NOTADB', 'SQLITE_CORRUPT')) return messageOf(error);
    throw unavailable(error);
  } finally {
    file?.close();
  }
}

export function leaveWalMode(path: string): void {
  const file = new Sqlite(path);
  try {
    file.pragma('journal_mode = delete');
  } finally {
    file.close();
  }
}

// SQLite's own busy handler would sleep on the event loop.
async function execWhenFree(connection: Sqlite.Database, statement: string, deadline: number): Promise<void> {
  for (;;) {
    try {
      connection.exec(statement);
      return;
    } catch (error) {
      const busy = hasCode(error, 'SQLITE_BUSY', 'SQLITE_BUSY_RECOVERY', 'SQLITE_BUSY_SNAPSHOT');
      if (!busy || Date.now() >= deadline) throw unavailable(error);
      await sleep(1);
    }
  }
}

function queriesOn(connection: Sqlite.Database): Queries {
  const statements = new LRUCache<string, SqliteStatement>({
    max: 256,
    memoMethod: (text) => {
      const statement = guarded(() => connection.prepare(text));
      return {
        reader: statement.reader,
        all: (parameters) => guarded(() => statement.all(parameters)),
        run: (parameters) => guarded(() => statement.run(parameters)),
        iterate: (parameters) => statement.iterate(parameters),
      };
    },
  });
  return connect(
    new SqliteDialect({
      database: { prepare: (text) => statements.memo(text), close: () => connection.close() },
    }),
  );
}

function guarded<T>(action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw unavailable(error);
  }
}
