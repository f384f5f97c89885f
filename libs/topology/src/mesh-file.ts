import { createHash } from 'node:crypto';
import { attempt, decodeText, HandfastError, printable, readSmallFile, shownPath } from '@handfast/base';
import { isPathSegment, isTrustDomain, trustDomainOf } from '@handfast/identity';
import { type Address, parseAddress, parseHost } from './address.ts';
import { OTHER_CALLERS, parseRate, type Rate } from './rate.ts';
import { parseRule, type Rule } from './rule.ts';
import { suggest } from './suggestion.ts';
import {
  defaultId,
  isServiceName,
  PORT_KINDS,
  type PortKind,
  type Service,
  SERVICE_NAME_RULE,
  type Topology,
} from './topology.ts';
import { DEFAULT_TTL, parseTtl, TTL_RULE } from './ttl.ts';
import { YamlValue } from './yaml-value.ts';

const SERVICE_KEYS = [...PORT_KINDS, 'id', 'hosts', 'allow', 'rate', 'mode', 'encodedSlashes'] as const;
const MODES = ['enforce', 'audit'] as const;

/** What has to be known of the whole mesh before a caller or a deny entry can be read. */
interface Directory {
  readonly trustDomain: string;
  readonly ids: ReadonlyMap<string, string>;
}

export function loadTopology(path: string): Topology {
  const bytes = attempt(() => readSmallFile(path));
  if (!(bytes instanceof HandfastError)) return parseTopology(bytes, shownPath(path));
  if (bytes.code !== 'FILE_NOT_FOUND') throw bytes;
  throw new HandfastError(bytes.code, bytes.problem, 'Run: handfast init (or point HANDFAST_CONFIG at your mesh.yaml)');
}

/** Text stands for its UTF-8 bytes, which is how the kubelet writes a ConfigMap's. */
export function parseTopology(content: string | Buffer, fileName: string): Topology {
  const bytes = typeof content === 'string' ? Buffer.from(content) : content;
  const file = YamlValue.parse(decodeText(bytes), fileName);
  const top = file.fields('the file', ['trustDomain', 'namespace', 'certificates', 'services', 'deny']);

  const trustDomain = readTrustDomain(
    top.trustDomain ?? file.fail('trustDomain is missing', 'Add a line such as: trustDomain: example.internal'),
  );
  const namespace = top.namespace?.text('namespace', 'namespace: shop') ?? 'default';
  if (!isPathSegment(namespace) || namespace.length > 63) {
    top.namespace?.fail(
      `"${printable(namespace)}" is not a namespace`,
      'Use up to 63 letters, digits, dots, hyphens and underscores.',
    );
  }
  const ttlValue = top.certificates?.fields('certificates', ['ttl']).ttl;
  const ttl = ttlValue
    ? (parseTtl(ttlValue.text('ttl', 'ttl: 24h')) ?? ttlValue.fail('ttl is not a usable length of time', TTL_RULE))
    : DEFAULT_TTL;

  const names = new Map<string, string>();
  const declared = [...(top.services?.entries('services') ?? [])].map(([name, { key, value }]) => {
    if (!isServiceName(name)) key.fail(`"${printable(name)}" cannot be the name of a service`, SERVICE_NAME_RULE);
    const fields = value.fields(`the service "${name}"`, SERVICE_KEYS);
    const id = fields.id ? readId(fields.id, trustDomain) : defaultId({ trustDomain, namespace }, name);
    if (names.has(id))
      (fields.id ?? key).fail(`"${name}" has the same ID as "${names.get(id)}"`, 'Give each service an ID of its own.');
    names.set(id, name);
    return { name, id, fields };
  });
  if (declared.length === 0)
    (top.services ?? file).fail('there are no services', 'List at least one under `services:`.');

  const directory = { trustDomain, ids: new Map(declared.map(({ name, id }) => [name, id])) };
  const services = new Map<string, Service>();
  for (const { name, id, fields } of declared) {
    const addresses = (kind: PortKind) => fields[kind]?.items().map((item) => readAddress(item, kind)) ?? [];
    const encodedSlashes = fields.encodedSlashes?.boolean('encodedSlashes') ?? false;
    services.set(name, {
      name,
      id,
      grpc: addresses('grpc'),
      https: addresses('https'),
      tcp: addresses('tcp'),
      admin: addresses('admin'),
      public: addresses('public'),
      hosts: fields.hosts?.items().map(readHost) ?? [],
      mode: fields.mode ? readMode(fields.mode) : 'enforce',
      encodedSlashes,
      allow: readAllow(fields.allow, { name, encodedSlashes }, directory),
      rate: readRates(fields.rate, directory),
    });
  }
  const deny = new Set(top.deny?.items().map((item) => readDenied(item, directory)));
  const digest = `sha256:${createHash('sha256').update(bytes).digest('hex')}`;
  return { digest, trustDomain, namespace, ttl, services, names, deny };
}

function readTrustDomain(value: YamlValue): string {
  const text = value.text('trustDomain', 'trustDomain: example.internal');
  if (isTrustDomain(text)) return text;
  return value.fail(
    `"${printable(text)}" is not a trust domain`,
    'Use lower-case letters, digits, dots, hyphens and underscores, without spiffe://.',
  );
}

function readId(value: YamlValue, trustDomain: string): string {
  const example = `spiffe://${trustDomain}/ns/default/sa/name`;
  const id = value.text('an ID', example);
  const domain =
    trustDomainOf(id) ?? value.fail(`"${printable(id)}" is not a SPIFFE ID`, `Write it like this: ${example}`);
  if (domain === trustDomain) return id;
  return value.fail(
    `${id} is outside the trust domain ${trustDomain}`,
    `Start it with spiffe://${trustDomain}/. Other trust domains are always refused.`,
  );
}

function readAddress(value: YamlValue, kind: PortKind): Address {
  const text = value.text(kind, `${kind}: 7001`);
  return (
    parseAddress(text) ??
    value.fail(`"${printable(text)}" is not an address`, 'Write a port from 1 to 65535, host:port, or "[::1]:port".')
  );
}

function readHost(value: YamlValue): string {
  const text = value.text('a host', 'hosts: [orders.example.internal, 10.0.0.5]');
  const wildcard = text.startsWith('*.') ? '*.' : '';
  const host = parseHost(text.slice(wildcard.length));
  if (host !== undefined) return wildcard + host.replace(/\.$/, '');
  return value.fail(`"${printable(text)}" is not a DNS name or an IP address`, 'Write it without a scheme or a port.');
}

function readMode(value: YamlValue): Service['mode'] {
  const text = value.text('mode', 'mode: audit');
  return MODES.find((mode) => mode === text) ?? value.fail(`unknown mode "${printable(text)}"`, suggest(text, MODES));
}

function readAllow(
  value: YamlValue | undefined,
  service: Pick<Service, 'name' | 'encodedSlashes'>,
  directory: Directory,
): Map<string, Rule[]> {
  const allow = new Map<string, Rule[]>();
  for (const [caller, { key, value: rules }] of value?.entries('allow') ?? []) {
    const id = readCaller(caller, key, directory);
    allow.set(id, [...(allow.get(id) ?? []), ...rules.items().map((rule) => readRule(rule, service))]);
  }
  return allow;
}

function readCaller(caller: string, key: YamlValue, { trustDomain, ids }: Directory, hint = ''): string {
  if (caller.includes('/')) return readId(key, trustDomain);
  return ids.get(caller) ?? key.fail(`unknown caller "${printable(caller)}"`, suggest(caller, ids.keys()) + hint);
}

function readRates(value: YamlValue | undefined, directory: Directory): Map<string, Rate> {
  const rates = new Map<string, Rate>();
  const example = 'Write it like this, with a space after each colon: rate: { gateway: 200/s, "*": 600/m }';
  for (const [caller, { key, value: given }] of value?.entries('rate', example) ?? []) {
    if (given.isEmpty) key.fail(`"${printable(caller)}" is given no rate`, example);
    const id =
      caller === OTHER_CALLERS
        ? caller
        : readCaller(caller, key, directory, ' For each caller that is not named, write "*".');
    if (rates.has(id)) key.fail(`${id} has two rates, by its name and by its ID`, 'Remove one.');
    const text = given.text('a rate', '200/s');
    const rate = parseRate(text);
    rates.set(id, 'problem' in rate ? given.fail(`"${printable(text)}" ${rate.problem}`, rate.fix) : rate);
  }
  return rates;
}

function readRule(value: YamlValue, service: Pick<Service, 'name' | 'encodedSlashes'>): Rule {
  const text = value.text('a rule', '[GET /products, shop.v1.Orders/*]');
  const rule = parseRule(text, service);
  return 'problem' in rule ? value.fail(`"${printable(text)}" ${rule.problem}`, rule.fix) : rule;
}

function readDenied(value: YamlValue, { trustDomain, ids }: Directory): string {
  const text = value.text('a deny entry', `deny: [spiffe://${trustDomain}/ns/default/sa/name]`);
  // An ID of another trust domain is refused too: it would deny nobody, and is most likely a typo.
  if (text.includes('/')) return readId(value, trustDomain);
  const hex = text.replace(/^sha-?256( fingerprint)?[:=]/i, '').replace(/[: ]/g, '');
  if (/^[0-9a-f]{64}$/i.test(hex)) return hex.toUpperCase().replace(/..(?!$)/g, '$&:');
  const fix = ids.has(text)
    ? `Write its ID: ${ids.get(text)}`
    : 'To see both for a certificate, run: handfast certs inspect <file>';
  return value.fail(`"${printable(text)}" is neither a SPIFFE ID nor a SHA-256 fingerprint`, fix);
}
