import fc from 'fast-check';
import { expect, it } from 'vitest';
import { parseCall } from '../../cli/gpg/call.ts';
import { ALIASES, FLAGS, WITH_VALUE } from '../../cli/gpg/options.ts';
import { fuzzOptions } from '../support/fuzz.ts';

const long = [...FLAGS, ...WITH_VALUE].map((name) => `--${name}`);
const argument = fc.oneof(
  fc.constantFrom(...long, ...ALIASES.keys()),
  fc.constantFrom('-', '--', '-bsau', '--verify'),
  fc.string(),
);

it('a gpg command line gives a reason, or a call whose operands are its last arguments', () => {
  const property = fc.property(fc.array(argument, { maxLength: 6 }), (args) => {
    const call = parseCall(args);
    if ('uncovered' in call) expect(call.uncovered).toMatch(/^.+$/);
    else expect(call.operands).toEqual(args.slice(args.length - call.operands.length));
  });
  fc.assert(property, fuzzOptions(500));
});
