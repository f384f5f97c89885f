import type { IncomingMessage } from 'node:http';
import { isIPv6 } from 'node:net';
import { HandfastError, printable } from '@handfast/base';
import { type Action, ambiguityIn, encodedSlashesFix, pathIn, type Service } from '@handfast/topology';

/** The policy and the router must see the same path, so a request that they could read differently goes to neither. */
export function actionOf(
  { method = '', url = '', headers, rawHeaders }: IncomingMessage,
  service: Pick<Service, 'name' | 'encodedSlashes'>,
): Action | HandfastError {
  const path = pathIn(url);
  const ambiguity = ambiguityIn(path, service);
  if (ambiguity === undefined)
    return hostFault(headers.host, rawHeaders, service.name) ?? { protocol: 'https', method, path };
  return new HandfastError(
    'AMBIGUOUS_PATH',
    `The path ${printable(path)} ${ambiguity}`,
    encodedSlashesFix(path, service) ?? 'Send the plain path. Put free text in the query or the body.',
  );
}

/** Frameworks join the Host and the path into a URL, where `api/admin?` would take the path's place. */
function hostFault(host: string | undefined, rawHeaders: readonly string[], own: string): HandfastError | undefined {
  // A handler is shown the first Host, and on Node 20 none that comes after a thousand other headers.
  const count = host === undefined ? 0 : countOfHosts(rawHeaders);
  if (count === 1 && (host === own || isHost(host ?? ''))) return undefined;
  const problem =
    count === 1 ? `The Host header is "${printable(host ?? '')}"` : `The request has ${count} Host headers`;
  return new HandfastError('INVALID_HOST', problem, 'Send one, of the form name or name:port.');
}

function countOfHosts(rawHeaders: readonly string[]): number {
  let count = 0;
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const name = rawHeaders[at];
    if (name === 'host' || (name?.length === 4 && name.toLowerCase() === 'host')) count++;
  }
  return count;
}

function isHost(host: string): boolean {
  const [whole, ipv6, port = 0] = /^(?:[\w-]+(?:\.[\w-]+)*\.?|\[([\da-f:.]+)\])(?::(\d{1,5}))?$/i.exec(host) ?? [];
  return whole !== undefined && Number(port) <= 65_535 && (ipv6 === undefined || isIPv6(ipv6));
}
