export { type Bundle, bundleForTls, isSelfIssued, parseBundle } from './bundle.ts';
export {
  type Certificate,
  certificateFrom,
  certificatesToPem,
  describeName,
  parseCertificates,
} from './certificate.ts';
export { dateFault, isIssuedBy, isSameCa, pathOf, type Validity, validityOf } from './chain.ts';
export { elapsedTime, MAX_TIMER_MS, runningTime, Timer } from './clock.ts';
export { MAX_CRL_BYTES, parseRevocationLists, signerOf } from './crl.ts';
export { directorySource } from './directory-source.ts';
export { describeDuration, describeTime, parseDuration } from './duration.ts';
export { attempt, codeOf, HandfastError, messageOf } from './error.ts';
export { watchFiles } from './file-watch.ts';
export { type Expectation, type Identity, ownFault, tlsOptions } from './identity.ts';
export { followIdentity, type LiveIdentity, loadIdentity } from './live-identity.ts';
export { type Block, blocksIn, damaged, toPem, wrongContent } from './pem.ts';
export { followedOn, presentedOn } from './presented.ts';
export { isKeyOf, parsePrivateKey } from './private-key.ts';
export { isRevoked } from './revocations.ts';
export { safeLevel, stderrLogger, strayLinesLost, wantsLevel } from './safe-logger.ts';
export { MIB, readSmallFile, shownPath } from './small-file.ts';
export type { Source } from './source.ts';
export { isPathSegment, isTrustDomain, spiffeIdOf, trustDomainOf } from './spiffe-id.ts';
export { emitWarning, writeStderr } from './stdio.ts';
export { decodeText, printable } from './text.ts';
export { fingerprintsOf } from './twin-fingerprints.ts';
export { verificationCode } from './verification-codes.ts';

/** On demand, so that reading files does not load gRPC. */
export const importWorkloadSource = () => import('./workload-source.ts');
