// Original file: proto/shop/v1/chat.proto

import type { ChatMessage as _shop_v1_ChatMessage, ChatMessage__Output as _shop_v1_ChatMessage__Output } from '../../shop/v1/ChatMessage.ts';

export interface SubscribeResponse {
  'messages'?: (_shop_v1_ChatMessage)[];
}

export interface SubscribeResponse__Output {
  'messages': (_shop_v1_ChatMessage__Output)[];
}
