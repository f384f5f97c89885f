import { HandfastError, printable } from '@handfast/base';
import type { Member } from '../../member/member.ts';
import type { Pool } from '../pool.ts';
import { type Answer, Exchange } from './exchange.ts';
import { initFrom, isRequest, type UrlFetchInit } from './fetch-input.ts';
import { hopTo } from './hop.ts';
import { checkIntegrity } from './integrity.ts';
import type { HttpsLink } from './link.ts';
import { isRedirect, nextHop, redirectModeIn } from './redirect.ts';
import { draftOf, type FetchInit, meshRequest } from './request.ts';
import { responseOf } from './response.ts';

type FetchMember = Pick<Member, 'ignoredOptions' | 'inherits' | 'limits' | 'topology'>;

/** Runs `work` with the service's pool, before the mesh can close that. */
export type WithPool = (service: string, work: (pool: Pool<HttpsLink>) => Promise<Answer>) => Promise<Answer>;

const HEEDED = new Set(['method', 'headers', 'body', 'signal', 'duplex', 'timeout']);
const isHeededWithPath = (name: string, value: unknown) =>
  HEEDED.has(name) || (name === 'redirect' && value === 'manual');
/** The last five are for browsers, and Node's `fetch` does nothing with them either. */
const STANDARD = new Set(['redirect', 'integrity', 'credentials', 'keepalive', 'mode', 'priority', 'window']);
const isHeededWithUrl = (name: string) => HEEDED.has(name) || STANDARD.has(name);

/** `fetch(service, path)`: one request, whatever its answer. */
export async function fetchPath(
  member: FetchMember,
  withPool: WithPool,
  service: string,
  path: string,
  init: FetchInit,
): Promise<Response> {
  member.ignoredOptions.check('fetch', init, isHeededWithPath);
  if (!path.startsWith('/')) {
    const fix = "Call it like this: mesh.fetch('inventory', '/products')";
    throw new HandfastError('INVALID_ARGUMENT', `The path "${printable(path)}" does not start with a slash`, fix);
  }
  const request = meshRequest(member, service, path, draftOf(init));
  const answer = await withPool(service, (pool) => new Exchange(pool, request).answer);
  return responseOf(answer, request, `https://${service}${request.path}`, false);
}

/** The standard `fetch`, for URLs whose host is a service. */
export async function fetchUrl(
  member: FetchMember,
  withPool: WithPool,
  input: string | URL | Request,
  given: UrlFetchInit,
): Promise<Response> {
  member.ignoredOptions.check('fetch', given, isHeededWithUrl);
  let hop = hopTo(member, isRequest(input) ? input.url : String(input));
  const init = isRequest(input) ? await initFrom(input, given) : given;
  const mode = redirectModeIn(init);
  let draft = draftOf(init);
  for (;;) {
    const request = meshRequest(member, hop.service, hop.url.pathname + hop.url.search, draft);
    const answer = await withPool(hop.service, (pool) => new Exchange(pool, request).answer);
    if (!isRedirect(answer, mode)) {
      const response = responseOf(answer, request, hop.url.href, hop.redirects > 0);
      if (init.integrity) await checkIntegrity(response, init.integrity, hop.service);
      return response;
    }
    answer.body.cancel();
    [hop, draft] = nextHop(member, hop, draft, answer, mode);
  }
}
