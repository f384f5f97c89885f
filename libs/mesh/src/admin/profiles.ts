import type { IncomingMessage } from 'node:http';
import type { Session } from 'node:inspector/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { HandfastError, printable } from '@handfast/base';
import type { Logger } from '../telemetry/log.ts';
import { isFromAnotherSite, whyForeign } from './local-request.ts';
import { type Page, textPage } from './page.ts';

const DEFAULT_SECONDS = 10;
const MAX_SECONDS = 60;

/** Both only sample call stacks. A heap snapshot would hold the private key, so there is none. */
const PROFILERS = {
  async cpu(session: Session) {
    await session.post('Profiler.enable');
    await session.post('Profiler.start');
    return () => session.post('Profiler.stop');
  },
  async heap(session: Session) {
    await session.post('HeapProfiler.startSampling');
    return () => session.post('HeapProfiler.stopSampling');
  },
};

/** For the process, and not for each mesh in it, as V8's profilers are. */
let isProfiling = false;

export function areProfilesOn(): boolean {
  const value = process.env['HANDFAST_PROFILES']?.trim().toLowerCase() || '0';
  if (/^(1|true|0|false)$/.test(value)) return value === '1' || value === 'true';
  throw new HandfastError('CONFIG_INVALID', `HANDFAST_PROFILES is "${printable(value)}"`, 'Set it to 1 or 0.');
}

export async function profilePage(kind: keyof typeof PROFILERS, request: IncomingMessage, log: Logger): Promise<Page> {
  const foreign = whyForeign(request) ?? (isFromAnotherSite(request) ? 'Other sites may not ask for this.' : undefined);
  if (foreign) return textPage(403, foreign);
  const query = new URL(request.url ?? '', 'http://localhost').search;
  const seconds = query === '' ? DEFAULT_SECONDS : Number(/^\?seconds=(\d+(?:\.\d+)?)$/.exec(query)?.[1]);
  if (!(seconds > 0 && seconds <= MAX_SECONDS))
    return textPage(400, `Give ?seconds= a number above 0 and up to ${MAX_SECONDS}, and nothing else.`);
  if (isProfiling) return textPage(409, 'A profile is being taken. Try again when it is done.');
  if (request.method === 'HEAD') return [200, 'application/json', ''];

  isProfiling = true;
  const hungUp = new AbortController();
  const hangUp = () => hungUp.abort();
  request.socket.once('close', hangUp);
  let session: Session | undefined;
  try {
    log.info({ kind, seconds }, 'Taking a profile');
    // A session inside the process opens no debugging port.
    session = new (await import('node:inspector/promises')).Session();
    session.connect();
    const stop = await PROFILERS[kind](session);
    await sleep(seconds * 1000, undefined, { signal: hungUp.signal }).catch(() => {});
    return [200, 'application/json', JSON.stringify((await stop()).profile, withoutData)];
  } finally {
    session?.disconnect();
    request.socket.off('close', hangUp);
    isProfiling = false;
  }
}

/** V8 names a regular expression by its pattern, and a `data:` module by its source. Either may be built from data. */
function withoutData(key: string, value: unknown): unknown {
  if (typeof value !== 'string' || (key !== 'functionName' && key !== 'url')) return value;
  return value.replace(/^(RegExp|data):.*/s, '$1');
}
