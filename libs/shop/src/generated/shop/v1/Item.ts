// Original file: proto/shop/v1/orders.proto


export interface Item {
  'sku'?: (string);
  'quantity'?: (number);
}

export interface Item__Output {
  'sku': (string);
  'quantity': (number);
}
