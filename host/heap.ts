import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

let isSet = false;

/**
 * Has V8 collect sooner from now on. On a large machine it lets the heap quadruple first, which is
 * fastest, but it cannot see the native memory that each discarded key holds until then.
 */
export function collectSooner(): void {
  if (isSet) return;
  isSet = true;
  setFlagsFromString('--heap-growing-percent=30');
  // V8 only sets its next limit during a full collection, and malloc keeps what a peak once took.
  setFlagsFromString('--expose-gc');
  runInNewContext('gc()');
}
