const CODES = new Map([
  ['CERT_HAS_EXPIRED', 'CERT_EXPIRED'],
  ['CERT_NOT_YET_VALID', 'CERT_NOT_YET_VALID'],
  ['INVALID_PURPOSE', 'WRONG_KEY_USAGE'],
  ['CERT_SIGNATURE_FAILURE', 'UNKNOWN_CA'],
  ['DEPTH_ZERO_SELF_SIGNED_CERT', 'UNKNOWN_CA'],
  ['SELF_SIGNED_CERT_IN_CHAIN', 'UNKNOWN_CA'],
  ['UNABLE_TO_GET_ISSUER_CERT', 'UNKNOWN_CA'],
  ['UNABLE_TO_GET_ISSUER_CERT_LOCALLY', 'UNKNOWN_CA'],
  ['UNABLE_TO_VERIFY_LEAF_SIGNATURE', 'UNKNOWN_CA'],
]);

/** Our code for the reason that OpenSSL gives in a socket's `authorizationError`. */
export function verificationCode(reason: string): string {
  return CODES.get(reason) ?? 'CERT_INVALID';
}
