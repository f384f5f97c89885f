import { attempt, HandfastError, printable } from '@handfast/base';
import type { Member } from '../../member/member.ts';
import type { Answer } from './exchange.ts';
import { type Hop, hopTo } from './hop.ts';
import { requestBody } from './request-body.ts';
import type { Draft } from './request.ts';

const MODES = ['follow', 'error', 'manual'] as const;
type Mode = (typeof MODES)[number];

const STATUSES = new Set([301, 302, 303, 307, 308]);
const MAX_REDIRECTS = 20;
const OF_THE_BODY = new Set([
  'content-encoding',
  'content-language',
  'content-location',
  'content-type',
  'content-length',
]);
const CREDENTIALS = new Set(['authorization', 'proxy-authorization', 'cookie']);

export function redirectModeIn({ redirect = 'follow' }: { readonly redirect?: string | undefined }): Mode {
  const mode = MODES.find((each) => each === redirect);
  if (mode) return mode;
  const problem = `The option redirect is "${printable(`${redirect}`)}"`;
  throw new HandfastError('INVALID_ARGUMENT', problem, "Give 'follow', 'error' or 'manual'.");
}

/** Whether the answer is not for the program to see. */
export function isRedirect({ status, headers }: Answer, mode: Mode): boolean {
  return STATUSES.has(status) && (mode === 'error' || (mode === 'follow' && headers.location !== undefined));
}

/** Where a redirect leads and what is sent there, by the Fetch standard. Each service is an origin. */
export function nextHop(
  member: Pick<Member, 'topology'>,
  from: Hop,
  draft: Draft,
  { status, headers }: Answer,
  mode: Mode,
): [Hop, Draft] {
  const refusal = (problem: string, fix: string) =>
    new HandfastError('REDIRECT_REFUSED', `${from.service} answered with a ${status} redirect, ${problem}`, fix);
  const readIt = "To read the redirect itself, pass redirect: 'manual'.";
  if (mode === 'error') throw refusal("and the option redirect is 'error'", readIt);
  if (from.redirects >= MAX_REDIRECTS) throw refusal(`after ${MAX_REDIRECTS} others`, 'Look for a loop.');
  if (status !== 303 && draft.body.isStream)
    throw refusal('but the body is a stream, which cannot be sent again', 'Call the final URL, or send bytes.');

  // Headers arrive as Latin-1, and servers put UTF-8 in this one.
  const location = Buffer.from([headers.location].flat().join(', '), 'latin1').toString();
  const hop = attempt(() => hopTo(member, location, from));
  if (hop instanceof HandfastError) throw refusal(`which leads out of the mesh: ${hop.problem}`, readIt);

  const { method } = draft;
  const becomesGet = status === 303 ? method !== 'GET' && method !== 'HEAD' : status < 303 && method === 'POST';
  const isDropped = (name: string) =>
    (becomesGet && OF_THE_BODY.has(name)) || (hop.service !== from.service && CREDENTIALS.has(name));
  const kept = [...draft.headers].filter(([name]) => !isDropped(name));
  return [hop, { ...draft, headers: kept, ...(becomesGet && { method: 'GET', body: requestBody(null) }) }];
}
