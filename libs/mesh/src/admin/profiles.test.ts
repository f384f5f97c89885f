import { randomUUID } from 'node:crypto';
import { afterTest, recorder, testMesh, until } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { request } from 'undici';
import { whyForeign } from './local-request.ts';

async function start(profiles) {
  process.env.HANDFAST_PROFILES = profiles;
  afterTest(() => delete process.env.HANDFAST_PROFILES);
  const t = await testMesh({ web: { admin: 1 } });
  const logger = recorder();
  await t.join('web', { logger });
  async function get(path, options = {}) {
    const { statusCode, body } = await request(`http://127.0.0.1:${t.ports('web', 'admin')[0]}${path}`, options);
    return { status: statusCode, text: await body.text() };
  }
  return { get, taken: () => logger.lines.filter(({ message }) => message === 'Taking a profile').length };
}

test('profiles are off until asked for, and a misspelt switch is an error', async () => {
  const { get } = await start('');
  expect(await get('/profile/cpu')).toEqual({ status: 404, text: expect.stringContaining('HANDFAST_PROFILES=1') });
  await expect(start('yes please')).rejects.toMatchObject({ code: 'CONFIG_INVALID' });
});

test('a profile names the code that ran, and none of the data that it handled', async () => {
  const { get } = await start('1');
  const [secret, kept] = [randomUUID(), []];
  const pattern = new RegExp(`(a+)+${secret}`);
  function handleSecrets() {
    kept.push(Array.from({ length: 20_000 }, () => secret));
    pattern.test('a'.repeat(18) + '!'.repeat(40));
  }
  const timer = setInterval(handleSecrets, 20);
  afterTest(() => clearInterval(timer));

  for (const kind of ['cpu', 'heap']) {
    await until(async () => {
      const { text } = await get(`/profile/${kind}?seconds=0.2`);
      return text.includes('handleSecrets') && (kind === 'heap' || text.includes('"RegExp')) && text;
    }).then((text) => {
      expect(JSON.parse(text)).toHaveProperty(kind === 'cpu' ? 'nodes' : 'head');
      expect(text).not.toContain(secret);
    });
  }
});

test('one profile runs at a time, for a bounded time, and ends when its caller leaves', async () => {
  const { get, taken } = await start('1');
  for (const query of ['seconds=61', 'seconds=0', 'seconds=-1', 'seconds=soon', 'second=5'])
    expect((await get(`/profile/cpu?${query}`)).status).toBe(400);

  const leave = new AbortController();
  const long = get('/profile/heap?seconds=60', { signal: leave.signal });
  await until(() => taken() === 1);
  expect((await get('/profile/cpu')).status).toBe(409);
  leave.abort();
  await expect(long).rejects.toThrow('aborted');
  await until(async () => (await get('/profile/heap?seconds=0.01')).status === 200);
});

test('a web page cannot ask for a profile, while a scraper may use any name', async () => {
  const { get, taken } = await start('1');
  for (const headers of [
    { host: 'rebound.example' },
    { host: 'localhost.rebound.example' },
    { origin: 'https://other.example' },
    { origin: 'null' },
    { 'sec-fetch-site': 'cross-site' },
  ]) {
    expect((await get('/profile/cpu', { headers })).status).toBe(403);
    expect((await get('/metrics', { headers })).status).toBe(200);
  }
  expect(taken()).toBe(0);

  const from = (remoteAddress) => whyForeign({ socket: { remoteAddress }, headers: { host: 'localhost:9101' } });
  expect(['127.0.0.1', '::1', '::ffff:127.0.0.1'].filter(from)).toEqual([]);
  expect(['10.244.0.5', '::ffff:10.0.0.1', '::1:1', undefined].every(from)).toBe(true);
});
