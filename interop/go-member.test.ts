// What the Go example checks by itself, of its files and of clients that are not Handfast.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import {
  idOf,
  joinDeaf,
  listen,
  rawClient,
  rootOf,
  testMesh,
  tlsFilesOf,
  until,
} from '@handfast/mesh-fixtures/harness';
import { HOUR, keyPem, makeCa, makeCrl, makeLeaf, pem, put } from '@handfast/mesh-fixtures/pki';
import { expect, test } from '@jest/globals';
import { callFrom, copyOf, goPeer, serveNotes } from './fixtures/echo-peers.ts';

const SERVICES = { api: { grpc: 1, https: 1 }, ledger: { grpc: 1, https: 1 }, other: { grpc: 1, https: 1 } };

test('Go demands TLS 1.3 and a certificate, and offers no session to resume', async () => {
  const t = await testMesh(SERVICES);
  await goPeer(t, 'ledger', { allow: 'api' });
  const files = tlsFilesOf(t, 'api');
  const [port] = t.ports('ledger', 'https');
  const alertFor = async (options) => (await once(rawClient(port, options).resume(), 'error'))[0].code;
  expect(await alertFor({ ...files, maxVersion: 'TLSv1.2' })).toMatch(/ALERT_PROTOCOL_VERSION$/);
  expect(await alertFor({ ca: files.ca })).toMatch(/ALERT_CERTIFICATE_REQUIRED$/);

  const tickets = [];
  const socket = rawClient(port, files).on('session', (ticket) => tickets.push(ticket));
  socket.write('GET / HTTP/1.0\r\n\r\n');
  expect([String(await once(socket, 'data')), tickets]).toEqual([expect.stringMatching(/^HTTP\/1.0 403/), []]);
});

test('Go keeps its last good files, still learns of a revocation, and does not start on a CRL that it cannot verify', async () => {
  const t = await testMesh(SERVICES);
  const api = await serveNotes(await joinDeaf(t, 'api'));
  const folder = copyOf(t, 'ledger');
  const ledger = await goPeer(t, 'ledger', { allow: 'api', folder });

  put(folder, { 'tls.key': 'half a k', 'ca.crt': '' });
  expect(await callFrom(api, 'ledger', 'Say', 'a')).toMatchObject({ text: 'a' });
  await ledger.logged(/Kept the last good files.*tls\.crt and its key.*ca\.crt/);
  await t.revoke('api');
  put(folder, { 'ca.crl': readFileSync(join(t.certs, 'ledger/ca.crl')) });
  await until(() => expect(callFrom(api, 'ledger', 'Say', 'a')).rejects.toThrow('is revoked'));

  const forged = put(copyOf(t, 'other'), { 'ca.crl': makeCrl(makeCa(), []) });
  await expect(goPeer(t, 'other', { allow: 'api', folder: forged })).rejects.toThrow(
    'ca.crl: it holds a list that no trusted CA has signed',
  );
});

/** One connection to ledger, and a function that gives the answer to one more request on it. */
function connectAs(t, leaf) {
  const files = { ...tlsFilesOf(t, 'api'), cert: pem(leaf), key: keyPem(leaf) };
  const socket = rawClient(t.ports('ledger', 'https')[0], files);
  return async () => {
    socket.write('POST /notes HTTP/1.1\r\nhost: ledger\r\ncontent-length: 1\r\n\r\na');
    return String(await once(socket, 'data'));
  };
}

const FALLS = {
  'its CA is revoked': ['is revoked', ({ upper, ca }) => ({ 'ca.crl': makeCrl(upper, [ca]) })],
  'the CA above that is revoked': ['is revoked', ({ top, upper }) => ({ 'ca.crl': makeCrl(top, [upper]) })],
  'it is revoked beside a list that cannot be verified': [
    'is revoked',
    ({ ca, leaf }) => ({ 'ca.crl': makeCrl(makeCa(), []) + makeCrl(ca, [leaf]) }),
  ],
  'its CA is dropped': ['unknown authority', ({ root }) => ({ 'ca.crt': pem(root) })],
  'its certificate expires': ['has expired', () => ({}), 3900],
};

test.each(Object.keys(FALLS))('Go serves an open connection no more once %s', async (name) => {
  const [reason, change, lifeMs = HOUR] = FALLS[name];
  const t = await testMesh(SERVICES);
  const [root, top] = [rootOf(t), makeCa()];
  const upper = makeCa({}, top);
  const ca = makeCa({}, upper);
  const folder = put(copyOf(t, 'ledger'), { 'ca.crt': pem(root, top, upper, ca) });
  await goPeer(t, 'ledger', { allow: 'api', folder });
  const leaf = makeLeaf(ca, { notAfter: Date.now() + lifeMs });
  const ask = connectAs(t, leaf);
  expect(await ask()).toMatch(/^HTTP\/1.1 200/);

  put(folder, change({ root, top, upper, ca, leaf }));
  await until(async () => expect(await ask()).toMatch(new RegExp(`^HTTP/1.1 403[^]*${reason}`)));
});

test('Go asks for a new connection once one is old', async () => {
  const t = await testMesh(SERVICES);
  await goPeer(t, 'ledger', { allow: 'api' });
  const ask = connectAs(t, makeLeaf(rootOf(t)));
  await until(async () => expect(await ask()).toMatch(/^HTTP\/1.1 200[^]*Connection: close/));
});

test.each([
  ['a bundle that is cut short', 'cut short', () => ({ 'ca.crt': pem(makeCa(), makeCa()).slice(0, -100) })],
  ['the certificate of another service', 'it is for', (t) => pairOf(makeLeaf(rootOf(t), { uris: [idOf('other')] }))],
  ['a certificate from another CA', 'unknown authority', () => pairOf(makeLeaf(makeCa(), { uris: [idOf('ledger')] }))],
])('Go does not take %s', async (_what, reason, change) => {
  const t = await testMesh(SERVICES);
  const folder = copyOf(t, 'ledger');
  const ledger = await goPeer(t, 'ledger', { allow: 'api', folder });
  put(folder, change(t));
  expect(await callFrom(await t.join('api'), 'ledger', 'Say', 'a')).toMatchObject({ text: 'a' });
  await ledger.logged(new RegExp(`Kept the last good files.*${reason}`));
});

const pairOf = (leaf) => ({ 'tls.crt': pem(leaf), 'tls.key': keyPem(leaf) });

test('Go sends nothing in plain text', async () => {
  const t = await testMesh(SERVICES);
  await listen(
    createServer((_request, response) => response.end('{"text":"taken"}')),
    t.ports('api', 'https')[0],
  );
  const ledger = await goPeer(t, 'ledger', { allow: 'api' });
  await expect(ledger.call('api', 'POST', 'a', { scheme: 'http' })).rejects.toThrow('would check no identity');
});
