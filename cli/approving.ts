import type { CallOptions, SealwaxClient } from '../client/index.ts';
import { say } from './output.ts';

export interface WaitFlags {
  /** False with --no-wait. */
  wait?: boolean;
  approval?: string;
}

/** Makes a request. If the key is guarded, says that it is waiting, and finishes once approved. */
export function whenApproved<T>(
  client: SealwaxClient,
  { wait = true, approval }: WaitFlags,
  request: (call: CallOptions) => Promise<T>,
  tell = say,
): Promise<T> {
  if (!wait) return request({ approval });
  return client.approvals.waitFor(request, {
    approval,
    onWaiting({ id, expiresAt }) {
      tell(`The key is guarded: waiting for approval ${id}, until ${expiresAt}.`);
      tell(`Approvers run: sealwax approval approve ${id} --key-file FILE`);
    },
  });
}
