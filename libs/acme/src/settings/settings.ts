import { createHash } from 'node:crypto';
import { Resolver } from 'node:dns/promises';
import { HandfastError, printable, readSmallFile, safeLevel, shownPath } from '@handfast/base';
import { certificatesToPem, parseCertificates } from '@handfast/identity';
import { folderStore } from '../state/folder-store.ts';
import { type StateStore, stateStoreOf } from '../state/store.ts';
import { programHook } from './dns-hook.ts';
import { parseDomains } from './domains.ts';
import type { AcmeDnsHook, AcmeLogger, AcmeOptions } from './options.ts';

/** Options that have been checked and completed. */
export interface Settings extends Pick<AcmeOptions, 'email' | 'externalAccount' | 'profile' | 'httpPort' | 'httpHost'> {
  domains: string[];
  directory: string;
  directoryRoots?: string;
  challenge: NonNullable<AcmeOptions['challenge']>;
  dnsHook?: AcmeDnsHook;
  dnsServers: readonly string[];
  stateStore: StateStore;
  log: AcmeLogger;
  /** Which of the state's entries is this certificate's. */
  entry: string;
  /** Changes with any setting that could cure a failure. */
  fingerprint: string;
}

const DIRECTORIES = new Map([
  ['letsencrypt', 'https://acme-v02.api.letsencrypt.org/directory'],
  ['letsencrypt-staging', 'https://acme-staging-v02.api.letsencrypt.org/directory'],
]);

type Rule = [broken: (options: AcmeOptions, challenge: string) => unknown, problem: string, fix: string];

const RULES: Rule[] = [
  [
    ({ agreeToTerms }) => agreeToTerms !== true,
    'A CA issues certificates only to those who accept its terms of service',
    "Read them (Let's Encrypt: https://letsencrypt.org/repository/), then set agreeToTerms or pass --agree-tos.",
  ],
  [
    (_, challenge) => !['http-01', 'tls-alpn-01', 'dns-01'].includes(challenge),
    'The challenge type is unknown',
    'Choose http-01, tls-alpn-01 or dns-01.',
  ],
  [
    ({ domains }, challenge) => challenge !== 'dns-01' && domains.some((name) => name.includes('*')),
    'A wildcard can only be proved by the dns-01 challenge',
    'Give a DNS hook, or list each name.',
  ],
  [
    ({ dnsHook }, challenge) => challenge === 'dns-01' && !isHook(dnsHook),
    'The dns-01 challenge needs a DNS hook',
    'Give the path of a program, or an object with the functions present and cleanup.',
  ],
  [
    ({ dnsHook, dnsServers }, challenge) => challenge !== 'dns-01' && (dnsHook ?? dnsServers?.length),
    'A DNS hook and DNS servers are used only by the dns-01 challenge',
    'Remove them, or choose dns-01.',
  ],
  [
    ({ dnsServers = [] }) => !areDnsServers(dnsServers),
    'A DNS server is not an IP address',
    'Write each as 192.0.2.53 or 192.0.2.53:5353.',
  ],
  [
    ({ email }) => email !== undefined && !/^[^\s@,?:]+@[^\s@,?:]+\.[^\s@,?:]+$/.test(email),
    'The contact is not one e-mail address',
    'Write it as ops@example.com, or leave it out.',
  ],
  [
    ({ externalAccount: eab }) => eab && !(eab.keyId && /^[\w+/-]{16,}={0,2}$/.test(eab.hmacKey)),
    'External account binding needs a key ID and a base64url HMAC key',
    "Copy both from the CA's account page.",
  ],
  [
    ({ httpPort }) => httpPort !== undefined && !isPort(httpPort),
    'The HTTP port is not a number from 1 to 65535',
    'Give the port at which requests to port 80 arrive.',
  ],
  [
    ({ store }) => store !== undefined && !isStore(store),
    'The store is neither the name of a folder nor an AcmeStore',
    'Name a folder, or pass the result of postgresAcmeStore.',
  ],
];

export function parseSettings(options: AcmeOptions, log: AcmeLogger): Settings {
  const domains = parseDomains(options.domains);
  const { email, externalAccount, profile, dnsHook, dnsServers = [], directoryCa, store = 'acme-state' } = options;
  const challenge = options.challenge ?? (dnsHook ? 'dns-01' : 'http-01');
  for (const [broken, problem, fix] of RULES) {
    if (broken(options, challenge)) throw new HandfastError('ACME_SETTINGS', problem, fix);
  }
  const directory = parseDirectory(options.directory ?? 'letsencrypt');
  const directoryRoots = directoryCa
    ? certificatesToPem(parseCertificates(readSmallFile(directoryCa), shownPath(directoryCa)))
    : undefined;
  const httpPort = options.httpPort ?? (challenge === 'http-01' ? 80 : undefined);
  const httpHost = options.httpHost ?? (process.env.HANDFAST_BIND || undefined);
  const tunable = { directoryRoots, email, externalAccount, challenge, dnsServers, httpPort, httpHost };
  return {
    ...tunable,
    domains,
    directory,
    profile,
    log: { info: safeLevel(log, 'info'), warn: safeLevel(log, 'warn'), error: safeLevel(log, 'error') },
    dnsHook: typeof dnsHook === 'string' ? programHook(dnsHook) : dnsHook,
    stateStore: stateStoreOf(
      typeof store === 'string' ? folderStore(store) : store,
      `${new URL(directory).hostname.replace(/[^\w.-]/g, '')}-${digest(directory)}`,
    ),
    entry: digest([domains.toSorted(), profile]),
    fingerprint: digest([tunable, typeof dnsHook === 'string' && dnsHook]),
  };
}

function parseDirectory(text: string): string {
  const url = URL.parse(DIRECTORIES.get(text) ?? text);
  if (url?.protocol === 'https:' && !url.username && !url.password) return url.href;
  throw new HandfastError(
    'ACME_SETTINGS',
    text.includes('@') ? 'The directory URL holds credentials' : `"${printable(text)}" is not an ACME directory`,
    `Give ${[...DIRECTORIES.keys()].join(', ')}, or an https:// URL with no user or password.`,
  );
}

function isHook(hook: AcmeOptions['dnsHook']): boolean {
  if (typeof hook === 'string') return hook !== '';
  return typeof hook?.present === 'function' && typeof hook.cleanup === 'function';
}

function isStore(store: AcmeOptions['store']): boolean {
  // An empty name would put the keys in the working folder.
  if (typeof store === 'string') return store.trim() !== '';
  return typeof store?.read === 'function' && typeof store.write === 'function';
}

function areDnsServers(servers: readonly string[]): boolean {
  try {
    // c-ares aborts the process on some ports that Node lets through.
    const ports = servers.flatMap((server) => /^(?:[^:]*|\[.*\]):([^:]*)$/.exec(server)?.[1] ?? []);
    if (!ports.every((port) => isPort(Number(port)))) return false;
    new Resolver().setServers(servers);
    return true;
  } catch {
    return false;
  }
}

function isPort(port: number): boolean {
  return Number.isInteger(port) && port >= 1 && port <= 65_535;
}

function digest(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 16);
}
