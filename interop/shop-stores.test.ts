import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { redisRooms } from '@handfast/chat/redis-rooms';
import { redisCounter } from '@handfast/gateway/rate-counter';
import { eventually } from '@handfast/mesh-fixtures/wait-for';
import { testPlacing } from '@handfast/shop-fixtures/placing-suite';
import { post, testRooms } from '@handfast/shop-fixtures/rooms-suite';
import { openDatabase } from '@handfast/shop/database';
import { connectRedis } from '@handfast/shop/redis';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { sql } from 'kysely';
import { startPostgres } from './fixtures/postgres.ts';
import { startRedis } from './fixtures/redis.ts';

const log = { info() {}, warn() {} };
const outage = { code: 'DEPENDENCY_UNAVAILABLE' };
let postgres, redis;

beforeAll(async () => {
  postgres = await startPostgres();
  redis = await startRedis();
});
afterAll(() => Promise.all([postgres?.close(), redis?.close()]));

/** A network to the store that can lose its connections without a word, as a failover does. */
async function relayTo({ url, port }) {
  const pairs = [];
  const server = createServer((near) => {
    const far = connect(port, '127.0.0.1');
    pairs.push([near, far]);
    for (const socket of [near, far]) socket.on('error', () => socket.destroy());
    near.pipe(far).pipe(near);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: url.replace(`127.0.0.1:${port}`, `127.0.0.1:${server.address().port}`),
    silence: () => pairs.flat().forEach((socket) => socket.unpipe()),
    close: () => (server.close(), pairs.flat().forEach((socket) => socket.destroy())),
  };
}

describe('on PostgreSQL', () => {
  testPlacing(() => postgres.url);

  test('replicas that start together migrate once, and each keeps to ten connections', async () => {
    const migrations = { '001': { up: (db) => sql`create table once (id integer)`.execute(db) } };
    const replicas = await Promise.all(
      [1, 2, 3].map(() => openDatabase('racing', migrations, { DATABASE_URL: postgres.url })),
    );
    const answers = await Promise.all(
      Array.from({ length: 50 }, () => sql`select pg_backend_pid() as pid, pg_sleep(0.02)`.execute(replicas[0])),
    );
    expect(new Set(answers.map(({ rows }) => rows[0].pid)).size).toBeLessThanOrEqual(10);
    await Promise.all(replicas.map((db) => db.destroy()));
  });

  test('a connection that goes silent in mid-transaction is given up, and commits nothing', async () => {
    const relay = await relayTo(postgres);
    const migrations = { '001': { up: (db) => sql`create table marks (id integer primary key)`.execute(db) } };
    const db = await openDatabase('silent', migrations, { DATABASE_URL: relay.url });

    const cut = db.transaction().execute(async (tx) => {
      await sql`insert into marks values (1)`.execute(tx);
      relay.silence();
      await sql`insert into marks values (2)`.execute(tx);
    });
    await expect(cut).rejects.toMatchObject(outage);
    await eventually(() => sql`insert into marks values (1)`.execute(db));
    expect((await sql`select id from marks`.execute(db)).rows).toEqual([{ id: 1 }]);
    await db.destroy();
    relay.close();
  });
});

describe('on Redis', () => {
  let rooms;
  beforeAll(async () => (rooms = await redisRooms(() => connectRedis(redis.url, log))));
  afterAll(() => rooms.close());

  testRooms(() => rooms);

  test('gateways share one total, which has an end', async () => {
    const clients = [await connectRedis(redis.url, log), await connectRedis(redis.url, log)];
    await redisCounter(clients[0])('shared', 2);
    expect((await redisCounter(clients[1])('shared', 1)).total).toBe(3);
    expect(await clients[0].pttl('rate:v1:shared')).toBeGreaterThan(0);
    for (const client of clients) client.disconnect();
  });

  test('endless rooms stop a Redis without eviction, and with volatile-lru only push out the quiet ones', async () => {
    const client = await connectRedis(redis.url, log);
    const batch = Array.from({ length: 50 }, () => 'x'.repeat(2000));
    const fill = async () => {
      for (let room = 0; room < 200; room++) await rooms.append(post(`endless${room}`, ...batch));
    };
    try {
      await client.config('SET', 'maxmemory', '8mb');
      await expect(fill()).rejects.toThrow('OOM');

      await client.config('SET', 'maxmemory-policy', 'volatile-lru');
      await fill();
      expect((await client.keys('chat:v1:room:endless*')).length).toBeLessThan(100);
      expect((await redisCounter(client)('full', 1)).total).toBe(1);
    } finally {
      await client.config('SET', 'maxmemory', '0');
      client.disconnect();
    }
  });

  test('a connection that goes silent is given up and replaced', async () => {
    const relay = await relayTo(redis);
    const client = await connectRedis(relay.url, log);
    relay.silence();
    await expect(redisCounter(client)('silent', 1)).rejects.toMatchObject(outage);
    expect((await eventually(() => redisCounter(client)('silent', 1))).total).toBe(1);
    client.disconnect();
    relay.close();
  });
});
