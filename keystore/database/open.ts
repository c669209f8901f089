import type { Database } from './database.ts';

export function isPostgresUrl(location: string): boolean {
  return /^postgres(ql)?:\/\//.test(location);
}

/** `location` is a PostgreSQL URL or the path of a SQLite file. */
export async function openDatabase(location: string): Promise<Database> {
  if (isPostgresUrl(location)) return (await import('./postgres.ts')).openPostgres(location);
  return (await import('./sqlite.ts')).openSqlite(location);
}
