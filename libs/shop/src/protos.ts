import { loadPackageDefinition } from '@grpc/grpc-js';
import { fromJSON } from '@grpc/proto-loader';
import type { ProtoGrpcType as ChatTypes } from './generated/chat.ts';
import { descriptor } from './generated/descriptor.ts';
import type { ProtoGrpcType as OrdersTypes } from './generated/orders.ts';

export type { ChatClient, ChatHandlers } from './generated/shop/v1/Chat.ts';
export type { ChatMessage__Output as ChatMessage } from './generated/shop/v1/ChatMessage.ts';
export type { Item__Output as Item } from './generated/shop/v1/Item.ts';
export type { Line__Output as Line } from './generated/shop/v1/Line.ts';
export type { Order__Output as Order } from './generated/shop/v1/Order.ts';
export type { OrdersClient, OrdersHandlers } from './generated/shop/v1/Orders.ts';
export type { PostRequest__Output as Post } from './generated/shop/v1/PostRequest.ts';

// The options are those that the types were generated for.
export const definitions = fromJSON(descriptor, { longs: String, enums: String, defaults: true, oneofs: true });
export const { Orders, Chat } = (loadPackageDefinition(definitions) as unknown as OrdersTypes & ChatTypes).shop.v1;
