import { everythingFrom, rawClient, testMesh, tlsFilesOf } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { actionOf } from './request-action.ts';

async function start() {
  const t = await testMesh({ api: { https: 1, allow: { web: ['GET /public'] } }, web: {} });
  const api = await t.join('api');
  await api.serveHttps(({ headers, url }, response) => response.end(new URL(`https://${headers.host}${url}`).href));
  const send = (lines, version = '1.1') =>
    everythingFrom(
      rawClient(t.ports('api', 'https')[0], tlsFilesOf(t, 'web')).on('secureConnect', function write() {
        this.write([`GET /public HTTP/${version}`, ...lines, 'connection: close', '', ''].join('\r\n'), 'latin1');
      }),
    );
  return { t, send };
}

test('a request gets 400 unless it has one Host, of the form name[:port]', async () => {
  const { send } = await start();
  const odd = ['api/admin?', 'api#', 'api\\admin', 'a@api', 'api:1/', 'api:99999', 'api:', 'a b', 'a,b', '..', '', 'é'];
  const refused = [
    [],
    ['host: api', 'HOST: api'],
    ...[...odd, 'api%2f', '[::1', '[.]'].map((host) => [`host: ${host}`]),
  ];
  for (const lines of refused)
    expect([lines, await send(lines)]).toEqual([lines, expect.stringMatching(/^HTTP\/1.1 400 .*INVALID_HOST/s)]);
  expect(await send([...Array(1000).fill('a:b'), 'host: api'])).toMatch(/^HTTP\/1.1 (400|431) /);
  expect(await send([], '1.0')).toContain('INVALID_HOST');

  for (const host of ['api', 'API:7002', 'api.shop.svc.', 'my_api', '127.0.0.1:1', '[::1]:7002'])
    expect([host, await send([`Host: ${host}`])]).toEqual([host, expect.stringMatching(/^HTTP\/1.1 200 .*\/public$/s)]);
});

test('no Host that is let through changes the path of a URL that is made from it', () => {
  const hosts = fc.string({ unit: fc.constantFrom(...'a1.:/?#@\\[]%; \t-'.split('')), maxLength: 6 });
  const keepsPath = (host) => {
    const url = `https://${host}/public`;
    const isRefused =
      actionOf(
        { method: 'GET', url: '/public', headers: { host }, rawHeaders: ['Host', host] },
        { name: 'api', encodedSlashes: false },
      ) instanceof Error;
    return isRefused || !URL.canParse(url) || new URL(url).pathname === '/public';
  };
  fc.assert(fc.property(hosts, keepsPath), { seed: 1, numRuns: 5000 });
});

test("fetch sends the service's name, whatever headers it is handed", async () => {
  const web = await (await start()).t.join('web');
  for (const headers of [{ Host: 'api/admin?' }, [['host', 'other']], new Headers({ host: 'shop.example' })])
    expect(await (await web.fetch('api', '/public', { headers })).text()).toBe('https://api/public');
});
