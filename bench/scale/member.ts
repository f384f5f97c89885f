// A process that joins the mesh, as a server or as a client.
import { EventEmitter, once } from 'node:events';
import { text } from 'node:stream/consumers';
import { type Client, makeGenericClientConstructor, type sendUnaryData, type ServerUnaryCall } from '@grpc/grpc-js';
import { joinMesh, type Mesh, type MeshOptions } from 'handfast';
import { answer } from '../harness/answer.ts';
import { held, timed } from './cost.ts';

const TIMEOUT_MS = 120_000;
const toBytes = (message: string) => Buffer.from(message);
const PATH = '/scale.Echo/Say';
const ECHO = {
  Say: {
    path: PATH,
    requestStream: false,
    responseStream: false,
    requestSerialize: toBytes,
    requestDeserialize: String,
    responseSerialize: toBytes,
    responseDeserialize: String,
  },
};

const events = new EventEmitter();
const ignore = () => {};
const logger = { debug: ignore, warn: ignore, error: ignore, info: (_: object, line: string) => events.emit(line) };
let mesh: Mesh;
let client: Client | undefined;
/** The replies that the server is keeping back. */
const replies: (() => void)[] = [];
/** What the last question left running. */
let outcome: Promise<number>;

const CALLS = {
  gRPC: (message: string) =>
    new Promise((resolve, reject) => {
      client ??= mesh.grpcClient('api', makeGenericClientConstructor(ECHO, 'Echo'));
      const options = { deadline: Date.now() + TIMEOUT_MS };
      client.makeUnaryRequest(PATH, toBytes, String, message, options, (error, reply) =>
        error ? reject(error) : resolve(reply),
      );
    }),
  fetch: async (body: string) => (await mesh.fetch('api', '/', { method: 'POST', body, timeout: TIMEOUT_MS })).text(),
};
export type Protocol = keyof typeof CALLS;

function keepBack(reply: () => void): void {
  events.emit(`${replies.push(reply)} calls`);
}

await answer({
  held,
  outcome: () => outcome,
  join: ({ service, ...options }: MeshOptions & { service: string }) =>
    timed(async () => void (mesh = await joinMesh(service, { ...options, logger }))),
  leave: () => mesh.close(),
  /** The outcome is the time of the next reload. */
  awaitReload: () => void (outcome = once(events, 'Reloaded mesh.yaml').then(Date.now)),

  serveTcp: () => mesh.serveTcp((socket) => socket.on('error', ignore).pipe(socket)),
  handshakes: (count: number) =>
    timed(async () => {
      for (let done = 0; done < count; done++) (await mesh.connect('api')).destroy();
    }),
  /** The outcome is the time at which the connection ends. */
  async connect() {
    const socket = (await mesh.connect('api')).on('error', ignore).resume();
    outcome = new Promise((resolve) => socket.once('close', () => resolve(Date.now())));
  },

  async serveCalls() {
    await mesh.serveGrpc(ECHO, {
      Say: ({ request }: ServerUnaryCall<string, string>, reply: sendUnaryData<string>) =>
        keepBack(() => reply(null, request)),
    });
    await mesh.serveHttps((request, response) => void text(request).then((body) => keepBack(() => response.end(body))));
  },
  /** The outcome is the number of calls that got their own message back. */
  call({ protocol, count }: { protocol: Protocol; count: number }) {
    const messages = Array.from({ length: count }, (_, index) => String(index).padEnd(100));
    const calls = messages.map(async (message) => (await CALLS[protocol](message)) === message);
    outcome = Promise.all(calls).then((results) => results.filter(Boolean).length);
  },
  awaitCalls: (count: number) => replies.length >= count || once(events, `${count} calls`),
  reply: () => replies.splice(0).forEach((reply) => reply()),
});
