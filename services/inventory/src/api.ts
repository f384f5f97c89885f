import type { RequestListener } from 'node:http';
import { Outage, reasonOf, rules } from '@handfast/shop';
import Fastify, { type FastifyError } from 'fastify';
import type { Logger } from 'handfast';
import type { Kysely } from 'kysely';
import { z } from 'zod';
import { NotReserved, release, reserve } from './stock.ts';
import type { Tables } from './tables.ts';

const reference = z.object({ id: z.uuid() });
const reservation = reference.extend({ items: rules.items });
const NOT_RESERVED = { short: 409, released: 410, unknown: 422 };

/** No route asks who is calling: mesh.yaml has decided that before a request gets here. */
export async function inventoryApi(db: Kysely<Tables>, log: Logger): Promise<RequestListener> {
  const app = Fastify({ bodyLimit: 16_384 });

  app.get('/products', () => db.selectFrom('products').selectAll().orderBy('name').execute());

  app.post('/reservations', async (request, reply) => {
    const { id, items } = reservation.parse(request.body);
    return reply.code(201).send({ id, lines: await reserve(db, id, items) });
  });

  app.delete('/reservations/:id', async (request, reply) => {
    await release(db, reference.parse(request.params).id);
    return reply.code(204).send();
  });

  app.setErrorHandler<FastifyError>((error, _, reply) => {
    const problem = (status: number, detail: string) =>
      reply.code(status).type('application/problem+json').send({ status, detail });
    if (error instanceof NotReserved) return problem(NOT_RESERVED[error.reason], error.message);
    if (error instanceof z.ZodError) return problem(400, rules.firstFault(error));
    if (error.statusCode && error.statusCode < 500) return problem(error.statusCode, error.message);
    log.error({ reason: reasonOf(error) }, 'request failed');
    return error instanceof Outage
      ? problem(503, 'The database is not available.')
      : problem(500, 'The service failed.');
  });

  await app.ready();
  return (request, response) => app.routing(request, response);
}
