// Both ends of one large transfer. Either protocol starts from the same text, and has to end with it.
import type { RequestListener } from 'node:http';
import { text } from 'node:stream/consumers';
import type { handleUnaryCall } from '@grpc/grpc-js';
import { joinMesh } from 'handfast';
import { answer } from '../harness/answer.ts';
import { Echo, type Note } from './echo-service.ts';

const [SMALL, LARGE] = ['x', 'x'.repeat(3_000_000)];
const replyTo = (request: string) => (request === LARGE ? SMALL : LARGE);

export interface Transfer {
  readonly protocol: 'grpc' | 'https';
  readonly direction: 'upload' | 'download';
}

const Say: handleUnaryCall<Note, Note> = ({ request }, reply) => reply(null, { text: replyTo(request.text) });
const listener: RequestListener = (request, response) => void text(request).then((body) => response.end(replyTo(body)));

let senders: Record<Transfer['protocol'], (request: string) => Promise<string | undefined>>;

await answer({
  async serve() {
    const api = await joinMesh('api');
    await api.serveGrpc(Echo.service, { Say });
    await api.serveHttps(listener);
  },
  async connect() {
    const web = await joinMesh('web');
    const echo = web.grpcClient('api', Echo);
    senders = {
      grpc: (text) =>
        new Promise((resolve, reject) =>
          echo.Say({ text }, (error, reply) => (error ? reject(error) : resolve(reply?.text))),
        ),
      https: async (body) => (await web.fetch('api', '/note', { method: 'POST', body })).text(),
    };
  },
  async transfer({ protocol, direction }: Transfer) {
    const request = direction === 'upload' ? LARGE : SMALL;
    const start = performance.now();
    const reply = await senders[protocol](request);
    const ms = performance.now() - start;
    if (reply !== replyTo(request)) throw new Error(`The ${direction} by ${protocol} was not whole.`);
    return ms;
  },
});
