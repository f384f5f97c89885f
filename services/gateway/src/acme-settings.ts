import { HandfastError } from 'handfast';
import type { AcmeOptions } from 'handfast/certs';
import { z } from 'zod';

const PREFIX = 'SHOP_ACME_';
const HTTP_PORT = 8080;

const text = z.string().optional();
const list = (what: string) => z.string(what).transform((value) => value.split(/[\s,]+/).filter(Boolean));
const terms = "1, which accepts the CA's terms of service";

const variables = z.strictObject({
  SHOP_ACME_DOMAINS: list('the names to certify'),
  SHOP_ACME_AGREE_TOS: z.stringbool(terms).refine(Boolean, terms),
  SHOP_ACME_DIRECTORY: text,
  SHOP_ACME_DIRECTORY_CA: text,
  SHOP_ACME_EMAIL: text,
  SHOP_ACME_PROFILE: text,
  SHOP_ACME_CHALLENGE: z.enum(['http-01', 'tls-alpn-01', 'dns-01'], 'http-01, tls-alpn-01 or dns-01').optional(),
  SHOP_ACME_HTTP_PORT: z.coerce.number('a port number').optional(),
  SHOP_ACME_SELF_CHECK: z.enum(['auto', 'strict', 'off'], 'auto, strict or off').optional(),
  SHOP_ACME_SELF_CHECK_PORT: z.coerce.number('a port number').optional(),
  SHOP_ACME_DNS_HOOK: text,
  SHOP_ACME_DNS_SERVERS: list('addresses').optional(),
  SHOP_ACME_EAB_KEY_ID: text,
  SHOP_ACME_EAB_HMAC_KEY: text,
});

/** Undefined if no `SHOP_ACME_` variable is set. A misspelt one is refused, since it could mean the wrong CA. */
export function readAcmeSettings(env: NodeJS.ProcessEnv = process.env): AcmeOptions | undefined {
  const given = Object.entries(env).flatMap(([name, value]) =>
    name.startsWith(PREFIX) && value?.trim() ? [[name, value.trim()]] : [],
  );
  if (given.length === 0) return undefined;
  const { data, error } = variables.safeParse(Object.fromEntries(given));
  if (error) {
    const faults = error.issues.map((issue) =>
      issue.code === 'unrecognized_keys'
        ? `${issue.keys.join(', ')} is not a setting.`
        : `${issue.path.join()} must be ${issue.message}.`,
    );
    throw new HandfastError('SETTING_INVALID', faults.join(' '), 'Correct it or unset it: see docs/lets-encrypt.md.');
  }

  const { SHOP_ACME_EAB_KEY_ID: keyId = '', SHOP_ACME_EAB_HMAC_KEY: hmacKey = '' } = data;
  const challenge = data.SHOP_ACME_CHALLENGE ?? (data.SHOP_ACME_DNS_HOOK ? 'dns-01' : 'http-01');
  return {
    domains: data.SHOP_ACME_DOMAINS,
    agreeToTerms: data.SHOP_ACME_AGREE_TOS,
    directory: data.SHOP_ACME_DIRECTORY,
    directoryCa: data.SHOP_ACME_DIRECTORY_CA,
    email: data.SHOP_ACME_EMAIL,
    profile: data.SHOP_ACME_PROFILE,
    challenge,
    httpPort: data.SHOP_ACME_HTTP_PORT ?? (challenge === 'http-01' ? HTTP_PORT : undefined),
    httpHost: env.HANDFAST_BIND || '127.0.0.1',
    selfCheck: data.SHOP_ACME_SELF_CHECK,
    selfCheckPort: data.SHOP_ACME_SELF_CHECK_PORT,
    dnsHook: data.SHOP_ACME_DNS_HOOK,
    dnsServers: data.SHOP_ACME_DNS_SERVERS,
    externalAccount: keyId || hmacKey ? { keyId, hmacKey } : undefined,
    protocols: ['h2', 'http/1.1'],
  };
}
