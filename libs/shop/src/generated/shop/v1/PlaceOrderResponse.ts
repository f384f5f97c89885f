// Original file: proto/shop/v1/orders.proto

import type { Order as _shop_v1_Order, Order__Output as _shop_v1_Order__Output } from '../../shop/v1/Order.ts';

export interface PlaceOrderResponse {
  'order'?: (_shop_v1_Order | null);
}

export interface PlaceOrderResponse__Output {
  'order': (_shop_v1_Order__Output | null);
}
