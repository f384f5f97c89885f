import type { Mesh } from 'handfast';
import type { Call, Contender } from './contender.ts';
import { joinAnew } from './join-anew.ts';
import { callsByAgent, callsByFetch } from './note-calls.ts';
import { noteListener } from './note-listener.ts';

export const mesh = onMesh((web, timeout) =>
  callsByFetch(() => web.fetch('api', '/note', timeout === undefined ? undefined : { timeout })),
);
export const standardFetch = onMesh((web) => callsByFetch(() => web.fetch('https://api/note')));
export const agent = onMesh((web) => callsByAgent('https://api/note', web.agent));

function onMesh(callsOf: (web: Mesh, deadlineMs?: number) => Call): Contender {
  return {
    serve: async () => (await joinAnew('api')).serveHttps(noteListener),
    connect: async (_port, deadlineMs) => callsOf(await joinAnew('web'), deadlineMs),
  };
}
