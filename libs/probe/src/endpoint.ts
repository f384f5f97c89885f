import { isIPv6 } from 'node:net';
import { printable } from '@handfast/base';
import { type Address, parseAddress } from '@handfast/topology';

export interface Endpoint extends Address {
  /** In lower case, if the text was a URL. */
  readonly scheme: string | undefined;
  /** With its query. Empty if the text had none. */
  readonly path: string;
  readonly hasPort: boolean;
}

const DEFAULT_PORTS = new Map([
  ['http', 80],
  ['ws', 80],
]);

/** Reads `host`, `host:port`, an IPv6 address with or without brackets, or a URL. A user and password are dropped. */
export function parseEndpoint(text: string, defaultPort?: number): Endpoint | undefined {
  const [, typedScheme, authority = '', path = ''] =
    /^(?:([a-z][a-z0-9+.-]*):\/\/(?:[^/?#]*@)?)?([^/?#]+)([^#]*)/i.exec(text) ?? [];
  const scheme = typedScheme?.toLowerCase();
  const host = isIPv6(authority) ? `[${authority}]` : authority;
  const hasPort = /:\d+$/.test(host);
  const address = parseAddress(hasPort ? host : `${host}:${defaultPort ?? DEFAULT_PORTS.get(scheme ?? '') ?? 443}`);
  return address && { host: address.host, port: address.port, scheme, path, hasPort };
}

/** What the user typed, without the parts of a URL that may be secret. */
export function shownTarget(text: string): string {
  return printable(text.replace(/^([^/@]*\/\/)?[^/]*@/, '$1').replace(/[?#].*/s, ''));
}
