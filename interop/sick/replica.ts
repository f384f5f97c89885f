// One replica of `api`, which answers with its number. SIGUSR2 makes it sick in the way that its argument names, or well.
import { setTimeout as sleep } from 'node:timers/promises';
import { status } from '@grpc/grpc-js';
import { Echo, echoHandlers } from '@handfast/mesh-fixtures/echo';
import { grpcError, joinMesh, unary } from 'handfast';

const [sickness, text] = [process.argv[2], process.env.HANDFAST_REPLICA];
let isSick = false;
process.on('SIGUSR2', () => {
  isSick = !isSick;
  console.log(isSick ? 'sick' : 'well');
});

/** Gives its answer, or nothing for a failure. */
async function work() {
  if (isSick && sickness === 'slow') return sleep(400, 'late');
  return isSick ? undefined : text;
}

const mesh = await joinMesh('api');
const Say = unary(async () => ({ text: (await work()) ?? (await Promise.reject(grpcError(status.INTERNAL, 'sick'))) }));
await mesh.serveGrpc(Echo.service, { ...echoHandlers, Say });
await mesh.serveHttps(async (_request, response) => {
  const answer = await work();
  response.writeHead(answer ? 200 : 500).end(answer);
});
await mesh.serveTcp((socket) => socket.end(text));
console.log('serving');
