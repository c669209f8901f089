import { describeApi } from '../http/openapi.ts';
import { Reply } from '../http/reply.ts';
import { open, type Route } from '../http/route.ts';
import { approvalRoutes } from './approvals.ts';
import { auditRoutes } from './audit.ts';
import { certificateRoutes } from './certificates.ts';
import { conditionRoutes } from './conditions.ts';
import { identityRoutes } from './identities.ts';
import { keyChangeRoutes } from './key-changes.ts';
import { keyRoutes } from './keys.ts';
import { operationRoutes } from './operations.ts';
import { signingRoutes } from './signing.ts';
import { tokenRoutes } from './tokens.ts';
import { verifyRoutes } from './verify.ts';
import { webfingerRoutes } from './webfinger.ts';

let openApi: Reply | undefined;

export const ROUTES: Route[] = [
  ...webfingerRoutes,
  ...signingRoutes,
  ...verifyRoutes,
  ...keyRoutes,
  ...keyChangeRoutes,
  ...identityRoutes,
  ...conditionRoutes,
  ...approvalRoutes,
  ...tokenRoutes,
  ...auditRoutes,
  ...certificateRoutes,
  ...operationRoutes,
  open('operator', {
    path: '/openapi.json',
    summary: 'This document',
    handle: async () => (openApi ??= Reply.json(describeApi(ROUTES))),
  }),
];
