import { randomBytes } from 'node:crypto';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import pg from 'pg';
import { postgresAcmeStore } from 'handfast/certs';
import { startPostgres } from './fixtures/postgres.ts';

const keys = [randomBytes(32).toString('base64')];
let postgres, pool;
beforeAll(async () => {
  postgres = await startPostgres();
  pool = new pg.Pool({ connectionString: postgres.url }).on('error', () => {});
});
afterAll(async () => {
  await pool?.end();
  await postgres?.close();
});

test('of eight writers who race, from an empty database on, one wins each revision', async () => {
  const stores = Array.from({ length: 8 }, () => postgresAcmeStore(pool, { keys }));
  for (const revision of [1, 2, 3]) {
    const won = await Promise.all(stores.map((store, writer) => store.write('race', revision, `by ${writer}`)));
    expect(won.filter(Boolean)).toHaveLength(1);
    expect(await stores[0].read('race')).toEqual({ revision, text: `by ${won.indexOf(true)}` });
  }
  expect(await stores[0].write('race', 5, 'skipping ahead')).toBe(false);
  expect(await stores[0].read('absent')).toBeUndefined();
});

test('the database sees nothing of the state, and a row does not open under another key or name', async () => {
  const store = postgresAcmeStore(pool, { keys });
  await store.write('production', 1, 'PRIVATE KEY');
  const copy =
    "INSERT INTO handfast_acme SELECT 'copy', 1, sealed FROM handfast_acme WHERE name = 'production' RETURNING sealed";
  expect((await pool.query(copy)).rows[0].sealed).toMatch(/^v1(\.[\w-]+){3}$/);
  await expect(store.read('copy')).rejects.toMatchObject({ code: 'ACME_STORE' });
  const stranger = postgresAcmeStore(pool, { keys: [randomBytes(32).toString('base64')] });
  await expect(stranger.read('production')).rejects.toThrow(/same keys/);
});
