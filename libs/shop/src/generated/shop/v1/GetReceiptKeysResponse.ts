// Original file: proto/shop/v1/orders.proto


export interface GetReceiptKeysResponse {
  /**
   * A JWK Set, as JSON.
   */
  'jwks'?: (string);
}

export interface GetReceiptKeysResponse__Output {
  /**
   * A JWK Set, as JSON.
   */
  'jwks': (string);
}
