// Original file: proto/shop/v1/orders.proto

import type * as grpc from '@grpc/grpc-js'
import type { MethodDefinition } from '@grpc/proto-loader'
import type { GetOrderRequest as _shop_v1_GetOrderRequest, GetOrderRequest__Output as _shop_v1_GetOrderRequest__Output } from '../../shop/v1/GetOrderRequest.ts';
import type { GetOrderResponse as _shop_v1_GetOrderResponse, GetOrderResponse__Output as _shop_v1_GetOrderResponse__Output } from '../../shop/v1/GetOrderResponse.ts';
import type { GetReceiptKeysRequest as _shop_v1_GetReceiptKeysRequest, GetReceiptKeysRequest__Output as _shop_v1_GetReceiptKeysRequest__Output } from '../../shop/v1/GetReceiptKeysRequest.ts';
import type { GetReceiptKeysResponse as _shop_v1_GetReceiptKeysResponse, GetReceiptKeysResponse__Output as _shop_v1_GetReceiptKeysResponse__Output } from '../../shop/v1/GetReceiptKeysResponse.ts';
import type { ListOrdersRequest as _shop_v1_ListOrdersRequest, ListOrdersRequest__Output as _shop_v1_ListOrdersRequest__Output } from '../../shop/v1/ListOrdersRequest.ts';
import type { ListOrdersResponse as _shop_v1_ListOrdersResponse, ListOrdersResponse__Output as _shop_v1_ListOrdersResponse__Output } from '../../shop/v1/ListOrdersResponse.ts';
import type { PlaceOrderRequest as _shop_v1_PlaceOrderRequest, PlaceOrderRequest__Output as _shop_v1_PlaceOrderRequest__Output } from '../../shop/v1/PlaceOrderRequest.ts';
import type { PlaceOrderResponse as _shop_v1_PlaceOrderResponse, PlaceOrderResponse__Output as _shop_v1_PlaceOrderResponse__Output } from '../../shop/v1/PlaceOrderResponse.ts';

/**
 * Every call but GetReceiptKeys needs the user's own token in the metadata: `authorization: Bearer …`.
 */
export interface OrdersClient extends grpc.Client {
  /**
   * Another user's order is NOT_FOUND.
   */
  GetOrder(argument: _shop_v1_GetOrderRequest, metadata: grpc.Metadata, options: grpc.CallOptions, callback: grpc.requestCallback<_shop_v1_GetOrderResponse__Output>): grpc.ClientUnaryCall;
  GetOrder(argument: _shop_v1_GetOrderRequest, metadata: grpc.Metadata, callback: grpc.requestCallback<_shop_v1_GetOrderResponse__Output>): grpc.ClientUnaryCall;
  GetOrder(argument: _shop_v1_GetOrderRequest, options: grpc.CallOptions, callback: grpc.requestCallback<_shop_v1_GetOrderResponse__Output>): grpc.ClientUnaryCall;
  GetOrder(argument: _shop_v1_GetOrderRequest, callback: grpc.requestCallback<_shop_v1_GetOrderResponse__Output>): grpc.ClientUnaryCall;
  /**
   * Another user's order is NOT_FOUND.
   */
  getOrder(argument: _shop_v1_GetOrderRequest, metadata: grpc.Metadata, options: grpc.CallOptions, callback: grpc.requestCallback<_shop_v1_GetOrderResponse__Output>): grpc.ClientUnaryCall;
  getOrder(argument: _shop_v1_GetOrderRequest, metadata: grpc.Metadata, callback: grpc.requestCallback<_shop_v1_GetOrderResponse__Output>): grpc.ClientUnaryCall;
  getOrder(argument: _shop_v1_GetOrderRequest, options: grpc.CallOptions, callback: grpc.requestCallback<_shop_v1_GetOrderResponse__Output>): grpc.ClientUnaryCall;
  getOrder(argument: _shop_v1_GetOrderRequest, callback: grpc.requestCallback<_shop_v1_GetOrderResponse__Output>): grpc.ClientUnaryCall;
  
  GetReceiptKeys(argument: _shop_v1_GetReceiptKeysRequest, metadata: grpc.Metadata, options: grpc.CallOptions, callback: grpc.requestCallback<_shop_v1_GetReceiptKeysResponse__Output>): grpc.ClientUnaryCall;
  GetReceiptKeys(argument: _shop_v1_GetReceiptKeysRequest, metadata: grpc.Metadata, callback: grpc.requestCallback<_shop_v1_GetReceiptKeysResponse__Output>): grpc.ClientUnaryCall;
  GetReceiptKeys(argument: _shop_v1_GetReceiptKeysRequest, options: grpc.CallOptions, callback: grpc.requestCallback<_shop_v1_GetReceiptKeysResponse__Output>): grpc.ClientUnaryCall;
  GetReceiptKeys(argument: _shop_v1_GetReceiptKeysRequest, callback: grpc.requestCallback<_shop_v1_GetReceiptKeysResponse__Output>): grpc.ClientUnaryCall;
  getReceiptKeys(argument: _shop_v1_GetReceiptKeysRequest, metadata: grpc.Metadata, options: grpc.CallOptions, callback: grpc.requestCallback<_shop_v1_GetReceiptKeysResponse__Output>): grpc.ClientUnaryCall;
  getReceiptKeys(argument: _shop_v1_GetReceiptKeysRequest, metadata: grpc.Metadata, callback: grpc.requestCallback<_shop_v1_GetReceiptKeysResponse__Output>): grpc.ClientUnaryCall;
  getReceiptKeys(argument: _shop_v1_GetReceiptKeysRequest, options: grpc.CallOptions, callback: grpc.requestCallback<_shop_v1_GetReceiptKeysResponse__Output>): grpc.ClientUnaryCall;
  getReceiptKeys(argument: _shop_v1_GetReceiptKeysRequest, callback: grpc.requestCallback<_shop_v1_GetReceiptKeysResponse__Output>): grpc.ClientUnaryCall;
  
  /**
   * Newest first.
   */
  ListOrders(argument: _shop_v1_ListOrdersRequest, metadata: grpc.Metadata, options: grpc.CallOptions, callback: grpc.requestCallback<_shop_v1_ListOrdersResponse__Output>): grpc.ClientUnaryCall;
  ListOrders(argument: _shop_v1_ListOrdersRequest, metadata: grpc.Metadata, callback: grpc.requestCallback<_shop_v1_ListOrdersResponse__Output>): grpc.ClientUnaryCall;
  ListOrders(argument: _shop_v1_ListOrdersRequest, options: grpc.CallOptions, callback: grpc.requestCallback<_shop_v1_ListOrdersResponse__Output>): grpc.ClientUnaryCall;
  ListOrders(argument: _shop_v1_ListOrdersRequest, callback: grpc.requestCallback<_shop_v1_ListOrdersResponse__Output>): grpc.ClientUnaryCall;
  /**
   * Newest first.
   */
  listOrders(argument: _shop_v1_ListOrdersRequest, metadata: grpc.Metadata, options: grpc.CallOptions, callback: grpc.requestCallback<_shop_v1_ListOrdersResponse__Output>): grpc.ClientUnaryCall;
  listOrders(argument: _shop_v1_ListOrdersRequest, metadata: grpc.Metadata, callback: grpc.requestCallback<_shop_v1_ListOrdersResponse__Output>): grpc.ClientUnaryCall;
  listOrders(argument: _shop_v1_ListOrdersRequest, options: grpc.CallOptions, callback: grpc.requestCallback<_shop_v1_ListOrdersResponse__Output>): grpc.ClientUnaryCall;
  listOrders(argument: _shop_v1_ListOrdersRequest, callback: grpc.requestCallback<_shop_v1_ListOrdersResponse__Output>): grpc.ClientUnaryCall;
  
  /**
   * Fails with INVALID_ARGUMENT, FAILED_PRECONDITION (out of stock) or ALREADY_EXISTS (the key has another order).
   */
  PlaceOrder(argument: _shop_v1_PlaceOrderRequest, metadata: grpc.Metadata, options: grpc.CallOptions, callback: grpc.requestCallback<_shop_v1_PlaceOrderResponse__Output>): grpc.ClientUnaryCall;
  PlaceOrder(argument: _shop_v1_PlaceOrderRequest, metadata: grpc.Metadata, callback: grpc.requestCallback<_shop_v1_PlaceOrderResponse__Output>): grpc.ClientUnaryCall;
  PlaceOrder(argument: _shop_v1_PlaceOrderRequest, options: grpc.CallOptions, callback: grpc.requestCallback<_shop_v1_PlaceOrderResponse__Output>): grpc.ClientUnaryCall;
  PlaceOrder(argument: _shop_v1_PlaceOrderRequest, callback: grpc.requestCallback<_shop_v1_PlaceOrderResponse__Output>): grpc.ClientUnaryCall;
  /**
   * Fails with INVALID_ARGUMENT, FAILED_PRECONDITION (out of stock) or ALREADY_EXISTS (the key has another order).
   */
  placeOrder(argument: _shop_v1_PlaceOrderRequest, metadata: grpc.Metadata, options: grpc.CallOptions, callback: grpc.requestCallback<_shop_v1_PlaceOrderResponse__Output>): grpc.ClientUnaryCall;
  placeOrder(argument: _shop_v1_PlaceOrderRequest, metadata: grpc.Metadata, callback: grpc.requestCallback<_shop_v1_PlaceOrderResponse__Output>): grpc.ClientUnaryCall;
  placeOrder(argument: _shop_v1_PlaceOrderRequest, options: grpc.CallOptions, callback: grpc.requestCallback<_shop_v1_PlaceOrderResponse__Output>): grpc.ClientUnaryCall;
  placeOrder(argument: _shop_v1_PlaceOrderRequest, callback: grpc.requestCallback<_shop_v1_PlaceOrderResponse__Output>): grpc.ClientUnaryCall;
  
}

/**
 * Every call but GetReceiptKeys needs the user's own token in the metadata: `authorization: Bearer …`.
 */
export interface OrdersHandlers extends grpc.UntypedServiceImplementation {
  /**
   * Another user's order is NOT_FOUND.
   */
  GetOrder: grpc.handleUnaryCall<_shop_v1_GetOrderRequest__Output, _shop_v1_GetOrderResponse>;
  
  GetReceiptKeys: grpc.handleUnaryCall<_shop_v1_GetReceiptKeysRequest__Output, _shop_v1_GetReceiptKeysResponse>;
  
  /**
   * Newest first.
   */
  ListOrders: grpc.handleUnaryCall<_shop_v1_ListOrdersRequest__Output, _shop_v1_ListOrdersResponse>;
  
  /**
   * Fails with INVALID_ARGUMENT, FAILED_PRECONDITION (out of stock) or ALREADY_EXISTS (the key has another order).
   */
  PlaceOrder: grpc.handleUnaryCall<_shop_v1_PlaceOrderRequest__Output, _shop_v1_PlaceOrderResponse>;
  
}

export interface OrdersDefinition extends grpc.ServiceDefinition {
  GetOrder: MethodDefinition<_shop_v1_GetOrderRequest, _shop_v1_GetOrderResponse, _shop_v1_GetOrderRequest__Output, _shop_v1_GetOrderResponse__Output>
  GetReceiptKeys: MethodDefinition<_shop_v1_GetReceiptKeysRequest, _shop_v1_GetReceiptKeysResponse, _shop_v1_GetReceiptKeysRequest__Output, _shop_v1_GetReceiptKeysResponse__Output>
  ListOrders: MethodDefinition<_shop_v1_ListOrdersRequest, _shop_v1_ListOrdersResponse, _shop_v1_ListOrdersRequest__Output, _shop_v1_ListOrdersResponse__Output>
  PlaceOrder: MethodDefinition<_shop_v1_PlaceOrderRequest, _shop_v1_PlaceOrderResponse, _shop_v1_PlaceOrderRequest__Output, _shop_v1_PlaceOrderResponse__Output>
}
