// Original file: proto/shop/v1/orders.proto


/**
 * An item with the name and unit price that it had when it was ordered.
 */
export interface Line {
  'sku'?: (string);
  'quantity'?: (number);
  'name'?: (string);
  'priceCents'?: (number);
}

/**
 * An item with the name and unit price that it had when it was ordered.
 */
export interface Line__Output {
  'sku': (string);
  'quantity': (number);
  'name': (string);
  'priceCents': (number);
}
