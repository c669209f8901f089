import { describe, expect, it } from 'vitest';
import { normalizeResource } from '../../discovery/index.ts';
import { isPermitted, parseCidr } from '../../discovery/resolve/addresses.ts';
import { freshnessOf } from '../../discovery/resolve/freshness.ts';

// Pure functions: nothing here is contacted.

describe('address classes', () => {
  it.each([
    ...[
      '0.0.0.0',
      '127.0.0.1',
      '10.1.2.3',
      '172.16.0.1',
      '192.168.1.1',
      '169.254.169.254',
      '100.64.0.1',
      '192.0.2.1',
      '198.18.0.1',
    ],
    ...[
      '224.0.0.1',
      '240.0.0.1',
      '255.255.255.255',
      '::',
      '::1',
      'fe80::1',
      'fec0::1',
      'fd00::1',
      'ff02::1',
      '2001:db8::1',
    ],
    ...[
      '::ffff:10.0.0.1',
      '::ffff:7f00:1',
      '::a00:1',
      '64:ff9b::a00:1',
      '2002:a00:1::',
      '2001::1',
      'localhost',
      '',
    ],
  ])('refuses %s', (address) => expect(isPermitted(address, [])).toBe(false));

  it.each(['1.1.1.1', '172.32.0.1', '2606:4700::1', '::ffff:1.1.1.1'])('permits %s', (address) =>
    expect(isPermitted(address, [])).toBe(true),
  );

  it('permits the ranges that the operator allows, and no more', () => {
    const allow = ['10.1.0.0/16', '::1'].map(parseCidr);
    expect(
      ['10.1.2.3', '::ffff:10.1.2.3', '::1', '10.2.0.1', '127.0.0.1'].map((address) =>
        isPermitted(address, allow),
      ),
    ).toEqual([true, true, true, false, false]);
    expect(() => parseCidr('10/8')).toThrow('not an address range');
  });
});

describe('resources', () => {
  it.each([
    [' @Alice@Example.ORG ', 'acct:Alice@example.org'],
    ['ACCT:alice@bücher.example:8443', 'acct:alice@xn--bcher-kva.example:8443'],
    ['mailto:alice@example.org', 'mailto:alice@example.org'],
    ['HTTPS://Example.org/@alice', 'https://example.org/@alice'],
  ])('spells %s as %s', (given, normal) => expect(normalizeResource(given)).toBe(normal));

  it.each([
    'alice',
    'acct:a@b@c',
    'acct:a@example.org/path',
    'https://user@example.org/',
    'file:///etc/passwd',
    'a\0@example.org',
  ])('refuses %j', (given) => {
    expect(() => normalizeResource(given)).toThrow('is not an account');
  });
});

it.each([
  [{}, 3600],
  [{ 'cache-control': 'public, Max-Age=60', age: '20' }, 40],
  [{ 'cache-control': ['max-age=60', 'no-store'] }, 0],
  [{ 'cache-control': 'max-age=999999999' }, 86_400],
  [{ expires: 'Thu, 01 Jan 2026 00:02:00 GMT' }, 120],
  [{ expires: 'never' }, 0],
])('keeps a reply with %j for %i s', (headers, seconds) => {
  expect(freshnessOf(headers, new Date('2026-01-01T00:00:00Z'))).toBe(seconds * 1000);
});
