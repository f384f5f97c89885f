import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { Echo } from '@handfast/mesh-fixtures/echo';
import { testMesh } from '@handfast/mesh-fixtures/harness';
import { startScript } from '@handfast/mesh-fixtures/processes';
import { promiseClient } from 'handfast';

/** No call is idempotent, so no retry hides a failure. Each gives the text of its answer. */
const CALLS = {
  grpc: async (web) => (await promiseClient(web.grpcClient('api', Echo)).Say({ text: 'note' })).text,
  fetch: async (web) => (await web.fetch('https://api/notes', { method: 'POST' })).text(),
  async agent({ agent }) {
    const signal = AbortSignal.timeout(15_000);
    const [response] = await once(request('http://api/notes', { agent, signal, method: 'POST' }).end(), 'response');
    return text(response);
  },
  tcp: async (web) => text(await web.connect('api')),
};
/** Each TCP call is a handshake, which costs as much as twenty others. */
const PAUSE_MS = { grpc: 10, fetch: 10, agent: 10, tcp: 200 };

export async function twoReplicas(sickness = '') {
  const t = await testMesh({ api: { grpc: 2, https: 2, tcp: 2, allow: { web: ['*'] } }, web: { admin: 4 } });
  const start = (at) => startScript('interop/sick/replica.ts', [sickness], { ...t.env, HANDFAST_REPLICA: String(at) });
  const replicas = [start(0), start(1)];
  await Promise.all(replicas.map(({ printed }) => printed('serving')));
  return { t, sick: replicas[0] };
}

/** A member of its own for each way of calling, so that none learns from another. The nth has the nth admin port. */
export async function callersOf(t, ways = Object.keys(CALLS)) {
  const members = await Promise.all(ways.map((_, replica) => t.join('web', { replica })));

  /** Calls at a steady rate, answered or not. For each way, gives `{ answer, endedAt }` of every call, in seconds. */
  return async function callFor(seconds) {
    const began = performance.now();
    const lanes = ways.map(async (way, at) => {
      const calls = [];
      for (let due = 0; due < seconds * 1000; due += PAUSE_MS[way]) {
        if (began + due > performance.now()) await sleep(began + due - performance.now());
        const answered = CALLS[way](members[at]).catch(() => '');
        calls.push(answered.then((answer) => ({ answer, endedAt: (performance.now() - began) / 1000 })));
      }
      return [way, await Promise.all(calls)];
    });
    return Object.fromEntries(await Promise.all(lanes));
  };
}

export const shareOf = (calls, isCounted) => calls.filter(isCounted).length / calls.length;
export const hasFailed = ({ answer }) => answer === '';
/** The ways whose calls fit. */
export const waysWhere = (results, fits) => Object.keys(results).filter((way) => fits(results[way]));
