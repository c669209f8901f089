/** The `approval` member of an `approval_required` problem. */
export interface ApprovalRequest {
  id: string;
  /** What approvers read, and sign as UTF-8. */
  statement: string;
  expiresAt: string;
}

export const APPROVAL_STATUSES = ['pending', 'approved', 'denied', 'expired', 'spent'] as const;

export interface ApprovalInfo extends ApprovalRequest {
  status: (typeof APPROVAL_STATUSES)[number];
  key: string;
  action: string;
  requester: string;
  /** Those who have approved so far: each one's name in the guard, or else their condition. */
  approvers: string[];
  fulfillment?: string;
  denial?: string;
  createdAt: string;
}

/** Every statement starts so. An approver's tool signs nothing else. */
export const STATEMENT_HEADING = 'Sealwax approval request\n';
