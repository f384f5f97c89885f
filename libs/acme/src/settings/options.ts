import type { AcmeStore } from '../state/store.ts';

export interface AcmeOptions {
  /** The names on the certificate. No other name is ever ordered or served. */
  domains: readonly string[];
  /** Must be true: you accept the CA's terms of service. */
  agreeToTerms: boolean;
  /** `letsencrypt` (the default), `letsencrypt-staging`, or the URL of another CA's directory. */
  directory?: string;
  /** A file with the root that the directory's own HTTPS certificate chains to, if that is not a public one. */
  directoryCa?: string;
  /** A contact address for the account. */
  email?: string;
  /** The credentials of a CA that binds ACME accounts to its own. The key is base64url. */
  externalAccount?: { keyId: string; hmacKey: string };
  /** One of the CA's certificate profiles, such as `shortlived`. */
  profile?: string;
  /** `dns-01` if there is a `dnsHook`, else `http-01`. */
  challenge?: 'http-01' | 'tls-alpn-01' | 'dns-01';
  /** Publishes dns-01 records: functions, or the path of a program. */
  dnsHook?: AcmeDnsHook | string;
  /**
   * DNS servers (`address` or `address:port`) that must all show a dns-01 record before the CA is told to look. With
   * other challenges, the self-check asks them in place of the system's.
   */
  dnsServers?: readonly string[];
  /**
   * Before the CA validates, the challenge is fetched through each name. If that does not succeed, `auto` (the default)
   * lets the CA try after a while. `strict` waits longer, and for as long as the name is proved to lead elsewhere. For a
   * CA on loopback the default is `off`.
   */
  selfCheck?: 'auto' | 'strict' | 'off';
  /** The port at which the CA validates, if that is not 80 or 443. */
  selfCheckPort?: number;
  /** Where port 80 arrives. It answers http-01 and redirects to HTTPS. With other challenges it opens only if given. */
  httpPort?: number;
  /** The interface for `httpPort`: `HANDFAST_BIND` if set, else all of them. */
  httpHost?: string;
  /** With tls-alpn-01, the server's own protocols, best first. Default: `['http/1.1']`. */
  protocols?: readonly string[];
  /** A folder (default `./acme-state`), or a store that replicas share. */
  store?: string | AcmeStore;
  /** Default: JSON lines on stderr. */
  logger?: AcmeLogger;
}

/** Both may be called twice for one record, and one name may need two values at once. */
export interface AcmeDnsHook {
  /** Adds a TXT record. Unless `dnsServers` is set, it must not resolve before the record is visible. */
  present(name: string, value: string, signal: AbortSignal): Promise<unknown>;
  cleanup(name: string, value: string, signal: AbortSignal): Promise<unknown>;
}

export type AcmeLogger = Record<'info' | 'warn' | 'error', (fields: object, message: string) => void>;
