import type * as grpc from '@grpc/grpc-js';
import type { MessageTypeDefinition } from '@grpc/proto-loader';

import type { GetOrderRequest as _shop_v1_GetOrderRequest, GetOrderRequest__Output as _shop_v1_GetOrderRequest__Output } from './shop/v1/GetOrderRequest.ts';
import type { GetOrderResponse as _shop_v1_GetOrderResponse, GetOrderResponse__Output as _shop_v1_GetOrderResponse__Output } from './shop/v1/GetOrderResponse.ts';
import type { GetReceiptKeysRequest as _shop_v1_GetReceiptKeysRequest, GetReceiptKeysRequest__Output as _shop_v1_GetReceiptKeysRequest__Output } from './shop/v1/GetReceiptKeysRequest.ts';
import type { GetReceiptKeysResponse as _shop_v1_GetReceiptKeysResponse, GetReceiptKeysResponse__Output as _shop_v1_GetReceiptKeysResponse__Output } from './shop/v1/GetReceiptKeysResponse.ts';
import type { Item as _shop_v1_Item, Item__Output as _shop_v1_Item__Output } from './shop/v1/Item.ts';
import type { Line as _shop_v1_Line, Line__Output as _shop_v1_Line__Output } from './shop/v1/Line.ts';
import type { ListOrdersRequest as _shop_v1_ListOrdersRequest, ListOrdersRequest__Output as _shop_v1_ListOrdersRequest__Output } from './shop/v1/ListOrdersRequest.ts';
import type { ListOrdersResponse as _shop_v1_ListOrdersResponse, ListOrdersResponse__Output as _shop_v1_ListOrdersResponse__Output } from './shop/v1/ListOrdersResponse.ts';
import type { Order as _shop_v1_Order, Order__Output as _shop_v1_Order__Output } from './shop/v1/Order.ts';
import type { OrdersClient as _shop_v1_OrdersClient, OrdersDefinition as _shop_v1_OrdersDefinition } from './shop/v1/Orders.ts';
import type { PlaceOrderRequest as _shop_v1_PlaceOrderRequest, PlaceOrderRequest__Output as _shop_v1_PlaceOrderRequest__Output } from './shop/v1/PlaceOrderRequest.ts';
import type { PlaceOrderResponse as _shop_v1_PlaceOrderResponse, PlaceOrderResponse__Output as _shop_v1_PlaceOrderResponse__Output } from './shop/v1/PlaceOrderResponse.ts';

type SubtypeConstructor<Constructor extends new (...args: any) => any, Subtype> = {
  new(...args: ConstructorParameters<Constructor>): Subtype;
};

export interface ProtoGrpcType {
  shop: {
    v1: {
      GetOrderRequest: MessageTypeDefinition<_shop_v1_GetOrderRequest, _shop_v1_GetOrderRequest__Output>
      GetOrderResponse: MessageTypeDefinition<_shop_v1_GetOrderResponse, _shop_v1_GetOrderResponse__Output>
      GetReceiptKeysRequest: MessageTypeDefinition<_shop_v1_GetReceiptKeysRequest, _shop_v1_GetReceiptKeysRequest__Output>
      GetReceiptKeysResponse: MessageTypeDefinition<_shop_v1_GetReceiptKeysResponse, _shop_v1_GetReceiptKeysResponse__Output>
      Item: MessageTypeDefinition<_shop_v1_Item, _shop_v1_Item__Output>
      Line: MessageTypeDefinition<_shop_v1_Line, _shop_v1_Line__Output>
      ListOrdersRequest: MessageTypeDefinition<_shop_v1_ListOrdersRequest, _shop_v1_ListOrdersRequest__Output>
      ListOrdersResponse: MessageTypeDefinition<_shop_v1_ListOrdersResponse, _shop_v1_ListOrdersResponse__Output>
      Order: MessageTypeDefinition<_shop_v1_Order, _shop_v1_Order__Output>
      /**
       * Every call but GetReceiptKeys needs the user's own token in the metadata: `authorization: Bearer …`.
       */
      Orders: SubtypeConstructor<typeof grpc.Client, _shop_v1_OrdersClient> & { service: _shop_v1_OrdersDefinition }
      PlaceOrderRequest: MessageTypeDefinition<_shop_v1_PlaceOrderRequest, _shop_v1_PlaceOrderRequest__Output>
      PlaceOrderResponse: MessageTypeDefinition<_shop_v1_PlaceOrderResponse, _shop_v1_PlaceOrderResponse__Output>
    }
  }
}

