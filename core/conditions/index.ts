export type { ConditionFailure } from './check.ts';
export { type DeriveOptions, deriveCondition } from './derive.ts';
export { type Description, parseDescription, storedKeyNames } from './description.ts';
export { type FulfilledCondition, type FulfillOptions, fulfillCondition, signCondition } from './fulfill.ts';
export {
  type Approver,
  approverOf,
  approversOf,
  assembleGuard,
  type Guard,
  guardCondition,
  guardKeys,
  parseGuard,
} from './guard.ts';
export { type InspectedNode, type Inspection, inspectCondition } from './inspect.ts';
export { CONDITION_LIMITS } from './limits.ts';
export type { ConditionType, Encoding } from './model.ts';
export { renderInspection } from './render.ts';
export { type ConditionVerdict, verifyFulfillment } from './verify.ts';
