// Original file: proto/shop/v1/orders.proto


export interface ListOrdersRequest {
  /**
   * The `next` of the page before, or empty.
   */
  'cursor'?: (string);
}

export interface ListOrdersRequest__Output {
  /**
   * The `next` of the page before, or empty.
   */
  'cursor': (string);
}
