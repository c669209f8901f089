import type { PageRequest } from './common.ts';

export interface AuditEntry {
  seq: number;
  time: string;
  /** The token's name, or `(system)`. */
  actor: string;
  tokenId?: string;
  action: string;
  outcome: 'ok' | 'refused';
  key?: string;
  version?: number;
  dataSha256?: string;
  detail?: Record<string, unknown>;
  mac: string;
}

export interface AuditQuery extends PageRequest {
  key?: string;
  actor?: string;
  action?: string;
  outcome?: 'ok' | 'refused';
  since?: string;
  until?: string;
  order?: 'asc' | 'desc';
}

export interface AuditHead {
  seq: number;
  mac: string;
  /** `seq:mac`, to keep somewhere else. */
  checkpoint: string;
  /** The entries up to this one have been moved to archives. */
  archived: number;
}

export interface AuditVerdict {
  valid: boolean;
  reason?: string;
  firstBadSeq?: number;
  /** How many were checked and found good. */
  entries: number;
  archived: number;
  checkpoint?: string;
  warnings: string[];
}
