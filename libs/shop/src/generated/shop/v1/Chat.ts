// Original file: proto/shop/v1/chat.proto

import type * as grpc from '@grpc/grpc-js'
import type { MethodDefinition } from '@grpc/proto-loader'
import type { PostRequest as _shop_v1_PostRequest, PostRequest__Output as _shop_v1_PostRequest__Output } from '../../shop/v1/PostRequest.ts';
import type { PostResponse as _shop_v1_PostResponse, PostResponse__Output as _shop_v1_PostResponse__Output } from '../../shop/v1/PostResponse.ts';
import type { SubscribeRequest as _shop_v1_SubscribeRequest, SubscribeRequest__Output as _shop_v1_SubscribeRequest__Output } from '../../shop/v1/SubscribeRequest.ts';
import type { SubscribeResponse as _shop_v1_SubscribeResponse, SubscribeResponse__Output as _shop_v1_SubscribeResponse__Output } from '../../shop/v1/SubscribeResponse.ts';

export interface ChatClient extends grpc.Client {
  /**
   * Adds messages to a room: all of them, in order, or none.
   */
  Post(argument: _shop_v1_PostRequest, metadata: grpc.Metadata, options: grpc.CallOptions, callback: grpc.requestCallback<_shop_v1_PostResponse__Output>): grpc.ClientUnaryCall;
  Post(argument: _shop_v1_PostRequest, metadata: grpc.Metadata, callback: grpc.requestCallback<_shop_v1_PostResponse__Output>): grpc.ClientUnaryCall;
  Post(argument: _shop_v1_PostRequest, options: grpc.CallOptions, callback: grpc.requestCallback<_shop_v1_PostResponse__Output>): grpc.ClientUnaryCall;
  Post(argument: _shop_v1_PostRequest, callback: grpc.requestCallback<_shop_v1_PostResponse__Output>): grpc.ClientUnaryCall;
  /**
   * Adds messages to a room: all of them, in order, or none.
   */
  post(argument: _shop_v1_PostRequest, metadata: grpc.Metadata, options: grpc.CallOptions, callback: grpc.requestCallback<_shop_v1_PostResponse__Output>): grpc.ClientUnaryCall;
  post(argument: _shop_v1_PostRequest, metadata: grpc.Metadata, callback: grpc.requestCallback<_shop_v1_PostResponse__Output>): grpc.ClientUnaryCall;
  post(argument: _shop_v1_PostRequest, options: grpc.CallOptions, callback: grpc.requestCallback<_shop_v1_PostResponse__Output>): grpc.ClientUnaryCall;
  post(argument: _shop_v1_PostRequest, callback: grpc.requestCallback<_shop_v1_PostResponse__Output>): grpc.ClientUnaryCall;
  
  /**
   * The first response comes at once, with the history that is still held. The rest come as messages are posted.
   */
  Subscribe(argument: _shop_v1_SubscribeRequest, metadata: grpc.Metadata, options?: grpc.CallOptions): grpc.ClientReadableStream<_shop_v1_SubscribeResponse__Output>;
  Subscribe(argument: _shop_v1_SubscribeRequest, options?: grpc.CallOptions): grpc.ClientReadableStream<_shop_v1_SubscribeResponse__Output>;
  /**
   * The first response comes at once, with the history that is still held. The rest come as messages are posted.
   */
  subscribe(argument: _shop_v1_SubscribeRequest, metadata: grpc.Metadata, options?: grpc.CallOptions): grpc.ClientReadableStream<_shop_v1_SubscribeResponse__Output>;
  subscribe(argument: _shop_v1_SubscribeRequest, options?: grpc.CallOptions): grpc.ClientReadableStream<_shop_v1_SubscribeResponse__Output>;
  
}

export interface ChatHandlers extends grpc.UntypedServiceImplementation {
  /**
   * Adds messages to a room: all of them, in order, or none.
   */
  Post: grpc.handleUnaryCall<_shop_v1_PostRequest__Output, _shop_v1_PostResponse>;
  
  /**
   * The first response comes at once, with the history that is still held. The rest come as messages are posted.
   */
  Subscribe: grpc.handleServerStreamingCall<_shop_v1_SubscribeRequest__Output, _shop_v1_SubscribeResponse>;
  
}

export interface ChatDefinition extends grpc.ServiceDefinition {
  Post: MethodDefinition<_shop_v1_PostRequest, _shop_v1_PostResponse, _shop_v1_PostRequest__Output, _shop_v1_PostResponse__Output>
  Subscribe: MethodDefinition<_shop_v1_SubscribeRequest, _shop_v1_SubscribeResponse, _shop_v1_SubscribeRequest__Output, _shop_v1_SubscribeResponse__Output>
}
