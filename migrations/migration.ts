/** The column types that the two engines spell differently. */
export interface ColumnTypes {
  bytes: string;
  /** 64 bits. Times are milliseconds since 1970. */
  int: string;
  /** Text that sorts by its bytes. */
  name: string;
}

export const COLUMN_TYPES = {
  sqlite: { bytes: 'blob', int: 'integer', name: 'text' },
  postgres: { bytes: 'bytea', int: 'bigint', name: 'text collate "C"' },
} satisfies Record<string, ColumnTypes>;

export type Engine = keyof typeof COLUMN_TYPES;

/** The statements that take the schema one version up. */
export type Migration = (types: ColumnTypes) => string[];
