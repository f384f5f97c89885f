import { createHash } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { HOUR, ID, keyPem, makeCa, makeLeaf, pem } from '@handfast/mesh-fixtures/pki';
import { describe, expect, test } from '@jest/globals';
import { directorySource, followIdentity, isRevoked, ownFault, parseBundle, revokedIdsToText } from '../index.ts';

const PEER = `${ID}-peer`;
const T = Math.floor(Date.now() / 1000) * 1000 - HOUR / 2;
const root = makeCa();
const own = makeLeaf(root);
const peers = [-1000, 0, 1000].map((offset) => makeLeaf(root, { uris: [PEER], notBefore: T + offset }).certificate);
const fileOf = (...ids) => `# A note\n${revokedIdsToText(ids)}${pem(root)}`;
const [BARRED, READMITTED] = [fileOf({ id: PEER, since: T }), fileOf({ id: PEER, before: T })];
const parse = (file) => parseBundle(Buffer.from(file), 'ca.crt');

describe('the lines', () => {
  const ids = [
    { id: PEER, since: T, before: T - 1000 },
    { id: 'spiffe://test.internal/handfast-revoked', before: T },
  ];
  test.each([
    ['as written', (text) => text],
    ['with CRLF and a byte-order mark', (text) => `\uFEFF${text.replaceAll('\n', '\r\n')}`],
    ['in UTF-16', (text) => Buffer.from(`\uFEFF${text}`, 'utf16le')],
    ['indented', (text) => text.replace(/^/gm, '\t  ')],
    ['joined into one', (text) => text.replaceAll('\n', ' ')],
    ['pasted from JSON', (text) => JSON.stringify(text)],
    ['in base64', (text) => Buffer.from(text).toString('base64')],
    ['after a root with no last newline', () => pem(root).trim() + revokedIdsToText(ids)],
  ])('are read %s', (_how, save) => expect(parse(save(fileOf(...ids))).revokedIds).toEqual(ids));

  test.each([
    [`v2 ${PEER} serial 01`, 'a revocation in a newer format'],
    [`v1 ${PEER}`, 'a damaged revocation'],
    [`v1 ${PEER} before 2030-02-30T00:00:00Z`, 'a damaged revocation'],
    [`v1 ${PEER} before 2030-01-01T00:00:00Z+1`, 'a damaged revocation'],
    ['v1 orders since 2030-01-01T00:00:00Z', 'a damaged revocation'],
    ['', 'a damaged revocation'],
  ])('"%s" is refused as %s', (line, what) => {
    expect(() => parse(`handfast-revoked ${line}\n${pem(root)}`)).toThrow(`ca.crt holds ${what}`);
  });

  test('are limited in number', () => {
    const many = (count) => fileOf(...Array.from({ length: count }, (_, at) => ({ id: `${PEER}${at}`, since: T })));
    expect(parse(many(4096)).revokedIds).toHaveLength(4096);
    expect(() => parse(many(4097))).toThrow('FILE_TOO_LARGE');
  });
});

async function follow(file) {
  let onChange = () => {};
  const source = {
    origin: directorySource('certs', 'api').origin,
    read: async () => ({
      certificate: Buffer.from(pem(own)),
      key: Buffer.from(keyPem(own)),
      bundle: Buffer.from(file),
    }),
    watch: (listener) => ((onChange = listener), () => {}),
  };
  const live = await followIdentity(source, { id: ID, serves: true }, { changed() {}, faulted() {}, recovered() {} });
  async function offer(next) {
    file = next;
    onChange();
    for (let turn = 0; turn < 20; turn++) await nextTurn();
    return peers.map((peer) => isRevoked(live.current.revocations, peer));
  }
  return { live, offer };
}

const digestOf = (file) => `sha256:${createHash('sha256').update(file).digest('hex')}`;
const ALL = [true, true, true];

describe('a running service', () => {
  test('bars an ID, admits it again from a second on, and is moved by no older bundle', async () => {
    const { live, offer } = await follow(fileOf());
    expect(await offer(BARRED)).toEqual(ALL);
    expect(live.current.bundle.digest).toBe(digestOf(BARRED));
    expect(await offer(fileOf())).toEqual(ALL);
    expect(await offer(READMITTED)).toEqual([true, false, false]);
    expect(await offer(fileOf({ id: PEER, before: T - 1000 }))).toEqual([true, false, false]);
    expect(await offer(fileOf({ id: PEER, since: T + 1000, before: T }))).toEqual(ALL);
    expect(await offer(READMITTED)).toEqual(ALL);
    expect(await offer(fileOf({ id: PEER, before: T + 1000 }))).toEqual([true, true, false]);
  });

  test.each([
    ['is cut off', BARRED.slice(0, -40), 'FILE_INVALID'],
    ['lacks its own root', BARRED.replace(pem(root), pem(makeCa())), 'UNKNOWN_CA'],
    ['has another line that is damaged', `handfast-revoked\n${BARRED}`, 'FILE_INVALID'],
    ['names the ID in a newer format', READMITTED.replace(' v1 ', ' v2 '), 'FILE_INVALID'],
  ])('takes the revocation from a bundle that %s, and does not claim to have loaded it', async (_how, file, code) => {
    const { live, offer } = await follow(fileOf());
    expect(await offer(file)).toEqual(ALL);
    expect(live.faults).toMatchObject([{ code }]);
    expect(live.current.bundle.digest).toBe(digestOf(fileOf()));
    live.close();
  });

  test('admits nobody again by a damaged bundle', async () => {
    const { live, offer } = await follow(BARRED);
    expect(await offer(READMITTED.slice(0, -40))).toEqual(ALL);
    expect(await offer(READMITTED)).toEqual([true, false, false]);
    live.close();
  });

  test('knows that it is revoked itself, and would not start so', async () => {
    const file = fileOf({ id: ID, since: T });
    const { live, offer } = await follow(fileOf());
    await offer(file);
    expect(ownFault(live.current, Date.now())?.problem).toMatch(/is revoked by certs\/ca\.crt$/);
    expect(live.current.bundle.digest).toBe(digestOf(file));
    await expect(follow(file)).rejects.toMatchObject({ code: 'CERT_REVOKED' });
    live.close();
  });
});
