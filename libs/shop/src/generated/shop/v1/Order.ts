// Original file: proto/shop/v1/orders.proto

import type { Line as _shop_v1_Line, Line__Output as _shop_v1_Line__Output } from '../../shop/v1/Line.ts';
import type { Long } from '@grpc/proto-loader';

export interface Order {
  'id'?: (string);
  'items'?: (_shop_v1_Line)[];
  'totalCents'?: (number | string | Long);
  'address'?: (string);
  /**
   * RFC 3339.
   */
  'placedAt'?: (string);
  /**
   * A compact JWS.
   */
  'receipt'?: (string);
}

export interface Order__Output {
  'id': (string);
  'items': (_shop_v1_Line__Output)[];
  'totalCents': (string);
  'address': (string);
  /**
   * RFC 3339.
   */
  'placedAt': (string);
  /**
   * A compact JWS.
   */
  'receipt': (string);
}
