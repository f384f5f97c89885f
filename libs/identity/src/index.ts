export { type Bundle, bundleForTls, isSelfIssued, parseBundle } from './bundle.ts';
export {
  type Certificate,
  certificateFrom,
  certificatesToPem,
  describeName,
  parseCertificates,
} from './certificate.ts';
export { dateFault, isIssuedBy, isSameCa, pathOf, type Validity, validityOf } from './chain.ts';
export { MAX_CRL_BYTES, parseRevocationLists, signerOf } from './crl.ts';
export { directorySource } from './directory-source.ts';
export { type Expectation, type Identity, ownFault, tlsOptions } from './identity.ts';
export { followIdentity, type LiveIdentity, loadIdentity } from './live-identity.ts';
export { type Block, blocksIn, damaged, toPem, wrongContent } from './pem.ts';
export { followedOn, presentedOn } from './presented.ts';
export { isKeyOf, parsePrivateKey } from './private-key.ts';
export { isRevoked } from './revocations.ts';
export type { Source } from './source.ts';
export { isPathSegment, isTrustDomain, spiffeIdOf, trustDomainOf } from './spiffe-id.ts';
export { fingerprintsOf } from './twin-fingerprints.ts';
export { verificationCode } from './verification-codes.ts';

/** On demand, so that reading files does not load gRPC. */
export const importWorkloadSource = () => import('./workload-source.ts');
