// The options of gpg that the stand-in understands. A call with any other goes to the real gpg.

const words = (text: string): Set<string> => new Set(text.trim().split(/\s+/));

/** Short and older spellings. */
export const ALIASES = new Map(
  Object.entries({
    '-a': 'armor',
    '-b': 'detach-sign',
    '-k': 'list-keys',
    '-K': 'list-secret-keys',
    '-n': 'dry-run',
    '-o': 'output',
    '-q': 'quiet',
    '-s': 'sign',
    '-t': 'textmode',
    '-u': 'local-user',
    '-v': 'verbose',
    '--armour': 'armor',
    '--no-armour': 'no-armor',
    '--clear-sign': 'clearsign',
    '--detach': 'detach-sign',
    '--detach-sig': 'detach-sign',
    '--list-key': 'list-keys',
    '--list-public-keys': 'list-keys',
  }),
);

// In both sets, the options after the empty line concern gpg's own agent, files and display, and are ignored.

export const FLAGS = words(`
  sign detach-sign clearsign verify list-keys list-secret-keys export
  armor no-armor textmode no-textmode yes dry-run with-colons no-default-keyring

  batch no-batch no-tty quiet verbose no-verbose no-greeting no-options no-secmem-warning
  no-permission-warning use-agent no-use-agent no-auto-check-trustdb no-auto-key-retrieve
  no-emit-version no-comments utf8-strings openpgp gnupg rfc4880 exit-on-status-write-error
  fixed-list-mode with-fingerprint
`);

export const WITH_VALUE = words(`
  local-user default-key output digest-algo personal-digest-preferences status-fd status-file
  homedir keyring primary-keyring

  secret-keyring pinentry-mode passphrase passphrase-fd passphrase-file keyid-format list-options
  weak-digest cert-digest-algo charset display-charset trust-model
`);
