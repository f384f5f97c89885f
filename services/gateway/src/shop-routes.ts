import { randomUUID } from 'node:crypto';
import { Metadata } from '@grpc/grpc-js';
import { Outage, rules, type Order, type OrdersClient, type User } from '@handfast/shop';
import { promiseClient, type Mesh } from 'handfast';
import { z } from 'zod';
import type { App } from './app.ts';

const placing = {
  body: rules.newOrder,
  headers: z.looseObject({ 'idempotency-key': rules.idempotencyKey.optional() }),
};
const listing = { querystring: z.object({ cursor: z.string().default('') }) };
const getting = { params: z.object({ id: z.string() }) };

export function shopRoutes(app: App, mesh: Mesh, client: OrdersClient): void {
  const orders = promiseClient(client);

  app.get('/api/products', { config: { public: true } }, async () => {
    const response = await mesh.fetch('inventory', '/products');
    if (response.ok) return response.json();
    throw new Outage('inventory', 'its log', `it answered ${response.status} ${await response.text()}`);
  });

  app.post('/api/orders', { schema: placing }, async ({ body, headers, user }, reply) => {
    // With a key, the mesh can retry this call even when it cannot tell whether the first try ran.
    const idempotencyKey = headers['idempotency-key'] ?? randomUUID();
    const order = toJson((await orders.placeOrder({ ...body, idempotencyKey }, as(user))).order);
    reply.code(201).header('location', `/api/orders/${order.id}`);
    return order;
  });

  app.get('/api/orders', { schema: listing }, async ({ query, user }) => {
    const page = await orders.listOrders(query, as(user));
    return { orders: page.orders.map(toJson), next: page.next || null };
  });

  app.get('/api/orders/:id', { schema: getting }, async ({ params, user }) => {
    return toJson((await orders.getOrder(params, as(user))).order);
  });

  app.get('/.well-known/jwks.json', { config: { public: true } }, async (_, reply) => {
    const { jwks } = await orders.getReceiptKeys({});
    reply.type('application/json').headers({ 'cache-control': 'max-age=60', 'access-control-allow-origin': '*' });
    return jwks;
  });
}

function as(user: User): Metadata {
  const metadata = new Metadata();
  metadata.set('authorization', `Bearer ${user.token}`);
  return metadata;
}

function toJson(order: Order | null) {
  if (!order) throw new Error('orders answered without an order');
  return { ...order, totalCents: Number(order.totalCents) };
}
