// Original file: proto/spiffe/workload.proto


export interface X509SVID {
  'spiffeId'?: (string);
  /**
   * DER certificates, back to back, leaf first.
   */
  'x509Svid'?: (Buffer | Uint8Array | string);
  /**
   * PKCS#8 DER.
   */
  'x509SvidKey'?: (Buffer | Uint8Array | string);
  /**
   * DER roots of this ID's trust domain, back to back.
   */
  'bundle'?: (Buffer | Uint8Array | string);
}

export interface X509SVID__Output {
  'spiffeId': (string);
  /**
   * DER certificates, back to back, leaf first.
   */
  'x509Svid': (Buffer);
  /**
   * PKCS#8 DER.
   */
  'x509SvidKey': (Buffer);
  /**
   * DER roots of this ID's trust domain, back to back.
   */
  'bundle': (Buffer);
}
