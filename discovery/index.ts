export { type Descriptor, publicPaths } from './descriptor.ts';
export { KeyResolver } from './resolve/resolver.ts';
export { authorUri, verifyDiscovered } from './resolve/verify.ts';
export { hostOf, normalizeResource } from './uri.ts';
export { describeHost, describeIdentity, filterLinks, type PublishedIdentity } from './write/describe.ts';
export { writeHcard } from './write/hcard.ts';
export { writeJrd, writeKeyDocument } from './write/json.ts';
export { writeXrd } from './write/xrd.ts';
