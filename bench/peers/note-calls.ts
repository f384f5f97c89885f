import type { Agent } from 'node:http';
import { request } from 'node:https';
import type { Call } from './contender.ts';

export const textOf = (note: unknown): string => (note as { text: string }).text;

export function callsByFetch(fetchNote: () => Promise<Response>): Call {
  return (done) =>
    void fetchNote()
      .then((response) => response.json())
      .then((note) => done(null, textOf(note)), done);
}

export function callsByAgent(url: string, agent: Agent): Call {
  return (done) =>
    request(url, { agent }, (response) => {
      let body = '';
      response.setEncoding('utf8').on('data', (chunk: string) => (body += chunk));
      response.on('error', done).on('end', () => done(null, textOf(JSON.parse(body))));
    })
      .on('error', done)
      .end();
}
