// Original file: proto/shop/v1/orders.proto

import type { Item as _shop_v1_Item, Item__Output as _shop_v1_Item__Output } from '../../shop/v1/Item.ts';

export interface PlaceOrderRequest {
  'items'?: (_shop_v1_Item)[];
  'address'?: (string);
  /**
   * Required: it is what makes the call safe to repeat.
   */
  'idempotencyKey'?: (string);
}

export interface PlaceOrderRequest__Output {
  'items': (_shop_v1_Item__Output)[];
  'address': (string);
  /**
   * Required: it is what makes the call safe to repeat.
   */
  'idempotencyKey': (string);
}
