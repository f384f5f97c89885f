import type { IncomingMessage } from 'node:http';
import { isIPv6 } from 'node:net';
import { HandfastError, printable } from '@handfast/base';
import { type Action, ambiguityIn, encodedSlashesFix, pathIn, type Service } from '@handfast/topology';
import { rawHeader } from './raw-header.ts';

/** On Node 20, a handler is shown no header that comes after this many. */
const SHOWN_HEADERS = 1000;

/** The policy and the router must see the same path, so a request that they could read differently goes to neither. */
export function actionOf(
  request: IncomingMessage,
  service: Pick<Service, 'name' | 'encodedSlashes'>,
): Action | HandfastError {
  const { method = '', url = '' } = request;
  const path = pathIn(url);
  const ambiguity = ambiguityIn(path, service);
  if (ambiguity === undefined) return hostFault(request, service.name) ?? { protocol: 'https', method, path };
  return new HandfastError(
    'AMBIGUOUS_PATH',
    `The path ${printable(path)} ${ambiguity}`,
    encodedSlashesFix(path, service) ?? 'Send the plain path. Put free text in the query or the body.',
  );
}

/** Frameworks join the Host and the path into a URL, where `api/admin?` would take the path's place. */
function hostFault(request: IncomingMessage, serviceName: string): HandfastError | undefined {
  const { rawHeaders } = request;
  if (rawHeaders.length <= 2 * SHOWN_HEADERS && rawHeader(rawHeaders, 'host') === serviceName) return undefined;
  // A handler is shown the first Host, or none if that comes too late.
  const { host } = request.headers;
  const count = host === undefined ? 0 : rawHeaders.filter((name, at) => at % 2 === 0 && isHostName(name)).length;
  if (count === 1 && isHost(host ?? '')) return undefined;
  const problem =
    count === 1 ? `The Host header is "${printable(host ?? '')}"` : `The request has ${count} Host headers`;
  return new HandfastError('INVALID_HOST', problem, 'Send one, of the form name or name:port.');
}

const isHostName = (name: string): boolean => name.length === 4 && name.toLowerCase() === 'host';

function isHost(host: string): boolean {
  const [whole, ipv6, port = 0] = /^(?:[\w-]+(?:\.[\w-]+)*\.?|\[([\da-f:.]+)\])(?::(\d{1,5}))?$/i.exec(host) ?? [];
  return whole !== undefined && Number(port) <= 65_535 && (ipv6 === undefined || isIPv6(ipv6));
}
