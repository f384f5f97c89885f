import type * as grpc from '@grpc/grpc-js';
import type { MessageTypeDefinition } from '@grpc/proto-loader';

import type { ChatClient as _shop_v1_ChatClient, ChatDefinition as _shop_v1_ChatDefinition } from './shop/v1/Chat.ts';
import type { ChatMessage as _shop_v1_ChatMessage, ChatMessage__Output as _shop_v1_ChatMessage__Output } from './shop/v1/ChatMessage.ts';
import type { PostRequest as _shop_v1_PostRequest, PostRequest__Output as _shop_v1_PostRequest__Output } from './shop/v1/PostRequest.ts';
import type { PostResponse as _shop_v1_PostResponse, PostResponse__Output as _shop_v1_PostResponse__Output } from './shop/v1/PostResponse.ts';
import type { SubscribeRequest as _shop_v1_SubscribeRequest, SubscribeRequest__Output as _shop_v1_SubscribeRequest__Output } from './shop/v1/SubscribeRequest.ts';
import type { SubscribeResponse as _shop_v1_SubscribeResponse, SubscribeResponse__Output as _shop_v1_SubscribeResponse__Output } from './shop/v1/SubscribeResponse.ts';

type SubtypeConstructor<Constructor extends new (...args: any) => any, Subtype> = {
  new(...args: ConstructorParameters<Constructor>): Subtype;
};

export interface ProtoGrpcType {
  shop: {
    v1: {
      Chat: SubtypeConstructor<typeof grpc.Client, _shop_v1_ChatClient> & { service: _shop_v1_ChatDefinition }
      ChatMessage: MessageTypeDefinition<_shop_v1_ChatMessage, _shop_v1_ChatMessage__Output>
      PostRequest: MessageTypeDefinition<_shop_v1_PostRequest, _shop_v1_PostRequest__Output>
      PostResponse: MessageTypeDefinition<_shop_v1_PostResponse, _shop_v1_PostResponse__Output>
      SubscribeRequest: MessageTypeDefinition<_shop_v1_SubscribeRequest, _shop_v1_SubscribeRequest__Output>
      SubscribeResponse: MessageTypeDefinition<_shop_v1_SubscribeResponse, _shop_v1_SubscribeResponse__Output>
    }
  }
}

