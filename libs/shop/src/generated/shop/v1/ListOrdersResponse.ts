// Original file: proto/shop/v1/orders.proto

import type { Order as _shop_v1_Order, Order__Output as _shop_v1_Order__Output } from '../../shop/v1/Order.ts';

export interface ListOrdersResponse {
  'orders'?: (_shop_v1_Order)[];
  /**
   * Empty on the last page.
   */
  'next'?: (string);
}

export interface ListOrdersResponse__Output {
  'orders': (_shop_v1_Order__Output)[];
  /**
   * Empty on the last page.
   */
  'next': (string);
}
