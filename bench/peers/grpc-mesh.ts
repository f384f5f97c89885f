import type { Contender } from './contender.ts';
import { callsTo, Echo, handlers } from './echo-service.ts';
import { joinAnew } from './join-anew.ts';

export const mesh: Contender = {
  serve: async () => (await joinAnew('api')).serveGrpc(Echo.service, handlers),
  connect: async (_port, deadlineMs) => callsTo((await joinAnew('web')).grpcClient('api', Echo), deadlineMs),
};
