import { quote } from '../../core/text.ts';
import { ALIASES, FLAGS, WITH_VALUE } from './options.ts';

/** A gpg command line that the stand-in may be able to answer. */
export interface Call {
  command: 'sign' | 'verify' | 'list' | 'export';
  /** As given, for the real gpg. The operands are the last of them. */
  args: string[];
  /** By long name, with the last value given. A flag's value is empty. */
  options: Map<string, string>;
  operands: string[];
}

interface Uncovered {
  uncovered: string;
}

const COMMANDS = new Map<string, Call['command']>([
  ['sign', 'sign'],
  ['detach-sign', 'sign'],
  ['clearsign', 'sign'],
  ['verify', 'verify'],
  ['list-keys', 'list'],
  ['list-secret-keys', 'list'],
  ['export', 'export'],
]);

const KEYRING_OPTIONS = ['homedir', 'keyring', 'primary-keyring', 'no-default-keyring'];

/** Whatever else is given: this is how the stand-in knows itself behind a wrapper that adds options. */
export function asksForVersion(args: string[]): boolean {
  const end = args.indexOf('--');
  return (end === -1 ? args : args.slice(0, end)).includes('--version');
}

export function parseCall(args: string[]): Call | Uncovered {
  const options = new Map<string, string>();
  const rest = [...args];
  // As in gpg, the options end at the first operand.
  for (let arg = rest[0]; arg?.startsWith('-') && arg !== '-'; arg = rest[0]) {
    rest.shift();
    if (arg === '--') break;
    for (const { name, attached } of optionsIn(arg)) {
      const value = WITH_VALUE.has(name) ? (attached ?? rest.shift()) : FLAGS.has(name) ? '' : undefined;
      if (value === undefined)
        return { uncovered: `the option ${quote(name)} is unknown or lacks its value` };
      if (name === 'local-user' && (options.get(name) ?? value) !== value)
        return { uncovered: 'signing with several keys at once is not covered' };
      options.set(name, value);
      if (name === 'no-armor' || name === 'no-textmode') options.delete(name.slice('no-'.length));
    }
  }
  const [command, another] = new Set([...options.keys()].flatMap((name) => COMMANDS.get(name) ?? []));
  if (!command || another) return { uncovered: 'give one command: sign, verify, list or export' };
  const call = { command, args, options, operands: rest };
  const uncovered = whyUncovered(call);
  return uncovered ? { uncovered } : call;
}

/** The options in `--name`, `--name=value`, `-bsa` or `-bsauKEY`. */
function* optionsIn(arg: string): Generator<{ name: string; attached?: string }> {
  if (arg.startsWith('--')) {
    const [spelling = '', ...value] = arg.split('=');
    const name = ALIASES.get(spelling) ?? spelling.slice(2);
    yield { name, attached: value.length > 0 ? value.join('=') : undefined };
    return;
  }
  for (let at = 1; at < arg.length; at++) {
    const name = ALIASES.get(`-${arg[at]}`) ?? `-${arg[at]}`;
    yield { name, attached: arg.slice(at + 1) || undefined };
    if (WITH_VALUE.has(name)) return;
  }
}

export function signerOf({ options }: Call): string | undefined {
  return options.get('local-user') ?? options.get('default-key');
}

function whyUncovered(call: Call): string | undefined {
  const { command, options, operands } = call;
  // A caller that names a keyring trusts those keys alone, or means to sign with the one in there.
  const keyring = KEYRING_OPTIONS.find((name) => options.has(name));
  if (keyring && (command !== 'sign' || signerOf(call) === undefined))
    return `--${keyring} names a keyring of gpg's own`;
  if (command === 'sign' && options.has('dry-run')) return 'a dry run of signing is not covered';
  if (command === 'export' && operands.length === 0) return 'name the keys to export';
  const mostFiles = command === 'sign' ? 1 : command === 'verify' ? 2 : Infinity;
  return operands.length > mostFiles ? 'give one file of data at a time' : undefined;
}
