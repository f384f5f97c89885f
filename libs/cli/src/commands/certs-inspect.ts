import { createHash, createPublicKey, type KeyObject } from 'node:crypto';
import { describeDuration, describeTime, printable, readSmallFile, shownPath } from '@handfast/base';
import {
  type Block,
  blocksIn,
  certificateFrom,
  describeName,
  MAX_CRL_BYTES,
  parsePrivateKey,
  parseRevocationLists,
  type RevokedId,
  revokedIdsIn,
  toPem,
  wrongContent,
} from '@handfast/identity';
import type { Command } from 'commander';
import { print, printJson, printTable } from '../terminal.ts';

type Facts = { kind: string } & Record<string, string | string[] | undefined>;

const MAX_SERIALS_SHOWN = 20;
const READERS: readonly (readonly [label: RegExp, read: (block: Block, name: string) => Facts[]])[] = [
  [/CERTIFICATE$/, certificateFacts],
  [/^X509 CRL$/, listFacts],
  [
    /^(EC |RSA )?PRIVATE KEY$/,
    ({ label, der }, name) => [
      { kind: 'private key', ...keyFacts(createPublicKey(parsePrivateKey(Buffer.from(toPem(label, der)), name))) },
    ],
  ],
];

export function inspectCommand(certs: Command): void {
  certs
    .command('inspect')
    .description('show what is in a certificate, bundle, CRL or key file; of a key, only its public half')
    .argument('<file>')
    .option('--json')
    .action((path: string, { json }: { json?: boolean }) => {
      const name = shownPath(path);
      const bytes = readSmallFile(path, MAX_CRL_BYTES);
      const blocks = blocksIn(bytes, name);
      const found = blocks.flatMap(
        (block) => READERS.find(([label]) => label.test(block.label))?.[1](block, name) ?? [],
      );
      if (found.length === 0) throw wrongContent(name, blocks, 'a certificate, a CRL or an unencrypted key');
      const { ids, fault } = revokedIdsIn(bytes, name);
      if (fault) throw fault;
      found.push(...ids.map(revokedIdFacts));
      if (json) return printJson(found);

      for (const [index, { kind, ...facts }] of found.entries()) {
        print(`${index > 0 ? '\n' : ''}${kind}`);
        printTable(
          Object.entries(facts).flatMap(([label, value]) => (value?.length ? [[`  ${label}`, textOf(value)]] : [])),
        );
      }
    });
}

function textOf(value: string | string[]): string {
  if (typeof value === 'string') return printable(value, 2048);
  const more = value.length > MAX_SERIALS_SHOWN ? `, and ${value.length - MAX_SERIALS_SHOWN} more` : '';
  return (
    value
      .slice(0, MAX_SERIALS_SHOWN)
      .map((each) => printable(each))
      .join(', ') + more
  );
}

function certificateFacts({ der }: Block, name: string): Facts[] {
  const { x509, isCa, uris, serial, fingerprint, notBefore, notAfter, may } = certificateFrom(der, name);
  const now = Date.now();
  const life =
    now >= notAfter
      ? `expired ${describeDuration(now - notAfter)} ago`
      : now < notBefore
        ? `starts in ${describeDuration(notBefore - now)}`
        : `${describeDuration(notAfter - now)} left`;
  return [
    {
      kind: isCa ? 'CA certificate' : 'certificate',
      id: uris.join(' ') || undefined,
      subject: describeName(x509.subject),
      issuer: describeName(x509.issuer),
      names: (x509.subjectAltName?.split(', ') ?? []).filter((entry) => !entry.startsWith('URI:')),
      usage: isCa ? undefined : [...(may.serve ? ['server'] : []), ...(may.call ? ['client'] : [])],
      notBefore: describeTime(notBefore),
      notAfter: describeTime(notAfter),
      life,
      serial,
      fingerprint,
      ...keyFacts(x509.publicKey),
    },
  ];
}

function listFacts({ der }: Block, name: string): Facts[] {
  return parseRevocationLists(der, name).map(({ number, thisUpdate, nextUpdate, revoked }) => ({
    kind: 'revocation list',
    number: number?.toString(),
    thisUpdate: describeTime(thisUpdate),
    nextUpdate: nextUpdate === undefined ? undefined : describeTime(nextUpdate),
    revoked: [...revoked.keys()],
  }));
}

function revokedIdFacts({ id, since, before }: RevokedId): Facts {
  return {
    kind: 'revoked ID',
    id,
    revokes: since === undefined ? 'its earlier certificates' : 'all its certificates',
    since: since === undefined ? undefined : describeTime(since),
    before: before === undefined ? undefined : describeTime(before),
  };
}

/** A key and its certificate show the same `publicKeyHash`. */
function keyFacts(key: KeyObject): { key: string; publicKeyHash: string } {
  const { namedCurve, modulusLength } = key.asymmetricKeyDetails ?? {};
  const curve = { prime256v1: 'P-256', secp384r1: 'P-384', secp521r1: 'P-521' }[namedCurve ?? ''] ?? namedCurve;
  return {
    key: [key.asymmetricKeyType?.toUpperCase(), curve, modulusLength].filter(Boolean).join(' '),
    publicKeyHash: createHash('sha256')
      .update(key.export({ type: 'spki', format: 'der' }))
      .digest('base64'),
  };
}
