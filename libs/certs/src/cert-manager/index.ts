export { initBundle } from './init.ts';
export { type Issued, rotateLeaves } from './leaves.ts';
export { issueLeaves, revokeId } from './revocation.ts';
export { replaceRoot } from './root-rotation.ts';
export { type Session, withCertManager } from './session.ts';
export { type ManagedStatus, readStatus } from './status.ts';
