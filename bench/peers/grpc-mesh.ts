import { joinMesh } from 'handfast';
import type { Contender } from './contender.ts';
import { callsTo, Echo, handlers } from './echo-service.ts';

export const mesh: Contender = {
  serve: async () => (await joinMesh('api')).serveGrpc(Echo.service, handlers),
  connect: async () => callsTo((await joinMesh('web')).grpcClient('api', Echo)),
};
