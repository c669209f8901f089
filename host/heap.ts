import { setFlagsFromString } from 'node:v8';

let isSet = false;

/**
 * Has V8 collect sooner from now on. On a large machine it lets the heap quadruple first, which is
 * fastest, but it cannot see the native memory that each discarded key holds until then.
 */
export function collectSooner(): void {
  if (!isSet) setFlagsFromString('--heap-growing-percent=30');
  isSet = true;
}
