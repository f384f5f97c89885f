import { inspect } from 'node:util';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { headersOf, nativeResponse, wholeResponse } from './whole-response.ts';

const bytesOf = async (source) => [...new Uint8Array(await source)];
const STEPS = {
  text: (response) => response.text(),
  json: async (response) => JSON.stringify(await response.json()),
  arrayBuffer: (response) => bytesOf(response.arrayBuffer()),
  blob: (response) => response.blob().then(({ type, size }) => [type, size]),
  formData: async (response) => [...(await response.formData())],
  clone: (response) => response.clone().text(),
  // A clone is always read, since cancelling a body waits for every copy of it.
  cloneHeaders: async (response, copy = response.clone()) => (await copy.text(), [...copy.headers]),
  edit: ({ headers }) => headers.delete('content-type'),
  locked: (response) => response.body.locked,
  reader: async (response) => (await response.body.getReader().read()).done,
  cancel: (response) => response.body.cancel(),
  rewrap: (response) => new Response(response.body, response).text(),
  race: (response) =>
    Promise.allSettled([response.text(), response.text()]).then((all) => all.map(({ status }) => status)),
  facts: ({ url, status, statusText, ok, type, redirected, bodyUsed, headers }) => [
    url,
    status,
    statusText,
    ok,
    type,
    redirected,
    bodyUsed,
    [...headers],
    headers.getSetCookie(),
  ],
};
const BODIES = ['', '{"a":"é"}', '\uFEFF{"a":1}', 'a=1&b=2', [0x61, 0xff, 0xc3]].map((body) => Buffer.from(body));
const HEAD = {
  url: 'https://api/',
  statusText: 'So',
  headers: { 'content-type': 'application/x-www-form-urlencoded', 'set-cookie': ['a=1', 'b=2'] },
};

async function outcomes(response, steps) {
  const seen = [];
  for (const step of [...steps, 'facts']) {
    try {
      seen.push(await STEPS[step](response));
    } catch ({ name }) {
      seen.push(name);
    }
  }
  return seen;
}

test("whatever is done with it, in any order, it behaves as Node's Response does", async () => {
  const steps = fc.array(fc.constantFrom(...Object.keys(STEPS)), { maxLength: 4 });
  const agrees = async (body, status, taken) => {
    const native = nativeResponse({ ...HEAD, status, headers: headersOf(HEAD.headers) }, body);
    expect(await outcomes(wholeResponse({ ...HEAD, status }, body), taken)).toEqual(await outcomes(native, taken));
  };
  const property = fc.asyncProperty(fc.constantFrom(...BODIES), fc.constantFrom(200, 299, 300, 503), steps, agrees);
  await fc.assert(property, { seed: 1, numRuns: 500 });
});

test('a header that is changed after the body was looked at reaches a clone', async () => {
  const [headers] = (
    await outcomes(wholeResponse({ ...HEAD, status: 200 }, BODIES[1]), ['locked', 'edit', 'cloneHeaders'])
  ).slice(2);
  expect(headers).toEqual([
    ['set-cookie', 'a=1'],
    ['set-cookie', 'b=2'],
  ]);
});

test('it passes for a Response, and every member of one works on it', () => {
  const response = wholeResponse({ ...HEAD, status: 200 }, BODIES[1]);
  expect(response).toBeInstanceOf(Response);
  expect(response.constructor).toBe(Response);
  expect(Object.prototype.toString.call(response)).toBe('[object Response]');
  expect(inspect(response)).toContain('status: 200');
  const inherited = Object.keys(Response.prototype).filter(
    (name) => !Object.hasOwn(Object.getPrototypeOf(response), name),
  );
  expect(inherited).toEqual([]);
  expect(Object.keys(Object.getPrototypeOf(response)).toSorted()).toEqual(Object.keys(Response.prototype).toSorted());
});
