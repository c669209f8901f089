import type { Migration } from './migration.ts';

// Deferred, so that a copy can fill the tables in any order.
const owner = (column: string): string =>
  `not null references ${column} on delete cascade deferrable initially deferred`;

export const initial: Migration = ({ bytes, int, name }) => [
  `create table store (
    id text primary key,
    wrapped_key text not null,
    created_at ${int} not null,
    revision ${int} not null,
    audit_seq ${int} not null,
    audit_mac text not null,
    archived_seq ${int} not null,
    archived_mac text not null,
    archived_proof text not null
  )`,

  `create table keys (
    id ${name} primary key,
    name ${name} not null unique,
    use text not null,
    exportable ${int} not null,
    guard text,
    rotate_every ${int},
    rotates_at ${int},
    version ${int} not null,
    revision ${int} not null,
    created_at ${int} not null,
    expires_at ${int},
    signs_until ${int},
    revoked_at ${int},
    revocation_reason text,
    fingerprint text,
    user_ids text,
    certificate ${bytes},
    primary_offline ${int} not null,
    sealed_keyring ${bytes}
  )`,
  'create index keys_by_use on keys (use, name)',
  'create index keys_by_rotation on keys (rotates_at) where rotates_at is not null',
  'create index keys_by_expiry on keys (signs_until) where signs_until is not null',

  `create table key_versions (
    key_id ${name} ${owner('keys (id)')},
    version ${int} not null,
    type text not null,
    public_key text,
    sealed_key ${bytes} not null,
    fingerprint text,
    created_at ${int} not null,
    expires_at ${int},
    retires_at ${int},
    retired_at ${int},
    revoked_at ${int},
    revocation_reason text,
    primary key (key_id, version)
  )`,
  `create index key_versions_by_retirement on key_versions (retires_at)
    where retires_at is not null and retired_at is null`,

  `create table key_material (
    digest ${name} primary key,
    use text not null
  )`,

  `create table openpgp_handles (
    handle ${name} not null,
    key_id ${name} ${owner('keys (id)')},
    primary key (handle, key_id)
  )`,
  'create index openpgp_handles_by_key on openpgp_handles (key_id)',

  `create table tokens (
    id ${name} primary key,
    name text not null,
    digest ${name} not null unique,
    allow text not null,
    created_at ${int} not null,
    expires_at ${int},
    revoked_at ${int}
  )`,

  `create table identities (
    subject ${name} primary key,
    document text not null,
    updated_at ${int} not null
  )`,

  `create table identity_names (
    name ${name} primary key,
    subject ${name} ${owner('identities (subject)')},
    host ${name} not null,
    wkd_address ${name}
  )`,
  'create index identity_names_by_subject on identity_names (subject)',
  'create index identity_names_by_host on identity_names (host)',
  'create index identity_names_by_wkd on identity_names (wkd_address)',

  `create table identity_keys (
    subject ${name} ${owner('identities (subject)')},
    key_id ${name} not null references keys (id) deferrable initially deferred,
    primary key (subject, key_id)
  )`,
  'create index identity_keys_by_key on identity_keys (key_id)',

  `create table approvals (
    id ${name} primary key,
    key_id ${name} ${owner('keys (id)')},
    key_name text not null,
    action text not null,
    requester text not null,
    requester_id ${name} not null,
    nonce text not null,
    statement text not null,
    status text not null,
    signatures text not null,
    fulfillment text,
    denial text,
    created_at ${int} not null,
    expires_at ${int} not null
  )`,
  'create index approvals_by_key on approvals (key_id)',
  'create index approvals_by_requester on approvals (requester_id, status)',

  `create table audit (
    seq ${int} primary key,
    time ${int} not null,
    actor ${name} not null,
    token_id text,
    action text not null,
    outcome text not null,
    key ${name},
    version ${int},
    data_sha256 text,
    detail text,
    mac text not null
  )`,
  'create index audit_by_key on audit (key, seq)',
  'create index audit_by_actor on audit (actor, seq)',
  'create index audit_by_time on audit (time)',

  `create table jobs (
    name ${name} primary key,
    started_at ${int} not null,
    running_until ${int},
    succeeded_at ${int},
    failures ${int} not null,
    last_error text
  )`,
];
