import { status, type Metadata } from '@grpc/grpc-js';
import { publicKeys } from '@handfast/crypto';
import { bearerToken, checked, KEYS, rules, type OrdersHandlers, type SignIn } from '@handfast/shop';
import { grpcError, unary, type Logger } from 'handfast';
import type { Parts } from './parts.ts';
import { placeOrder } from './placing.ts';
import { findOrder, listOrders } from './reading.ts';

const placement = rules.newOrder.extend({ idempotencyKey: rules.idempotencyKey });

export function orderHandlers(parts: Parts, signIn: SignIn, log: Logger): OrdersHandlers {
  // The mesh has proved that the gateway is calling. Whom it is calling for, only that user's own token can prove.
  async function buyerOf({ metadata }: { metadata: Metadata }): Promise<string> {
    const user = await signIn.verify(bearerToken(metadata.get('authorization')[0]));
    if (!user) throw grpcError(status.UNAUTHENTICATED, "The user's token is missing or not valid.");
    return user.id;
  }

  return {
    PlaceOrder: unary(async (request, call) => {
      const order = await placeOrder(parts, await buyerOf(call), checked(placement, request));
      log.info({ order: order.id }, 'order placed');
      return { order };
    }),

    GetOrder: unary(async ({ id }, call) => {
      const order = await findOrder(parts, await buyerOf(call), id);
      if (!order) throw grpcError(status.NOT_FOUND, 'You have no order with this ID.');
      return { order };
    }),

    ListOrders: unary(async ({ cursor }, call) => listOrders(parts, await buyerOf(call), cursor)),

    GetReceiptKeys: unary(() => ({ jwks: JSON.stringify(publicKeys(parts.keyring, KEYS.receipt)) })),
  };
}
