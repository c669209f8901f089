import type { ApprovalRequest, CallOptions, SealwaxClient } from '../client/index.ts';
import { SealwaxError } from '../core/errors.ts';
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
  if (!wait) return request({ approval }).catch((error) => Promise.reject(inCommandTerms(error)));
  return client.approvals.waitFor(request, {
    approval,
    onWaiting({ id, expiresAt }) {
      tell(`The key is guarded: waiting for approval ${id}, until ${expiresAt}.`);
      tell(`Approvers run: sealwax approval approve ${id} --key-file FILE`);
    },
  });
}

function inCommandTerms(error: unknown): unknown {
  if (!(error instanceof SealwaxError) || error.code !== 'approval_required') return error;
  const { id } = error.extensions.approval as ApprovalRequest;
  return new SealwaxError(
    error.code,
    `the key is guarded; once approval ${id} is given, run this again with --approval ${id}`,
  );
}
