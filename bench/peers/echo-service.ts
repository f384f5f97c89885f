import {
  type CallOptions,
  type ChannelCredentials,
  type Client,
  type ClientDuplexStream,
  type ClientOptions,
  type handleUnaryCall,
  loadPackageDefinition,
  type MethodDefinition,
  type requestCallback,
  status,
} from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { type Call, TEXT } from './contender.ts';
import { fault, suffer } from './fault.ts';

export interface Note {
  text: string;
}

interface EchoClient extends Client {
  Say(request: Note, callback: requestCallback<Note>): unknown;
  Say(request: Note, options: CallOptions, callback: requestCallback<Note>): unknown;
  Talk(): ClientDuplexStream<Note, Note>;
}

interface EchoClass {
  new (address: string, credentials: ChannelCredentials, options?: ClientOptions): EchoClient;
  service: { Say: MethodDefinition<Note, Note> };
}

const loaded: unknown = loadPackageDefinition(loadSync('proto/testing/v1/echo.proto'));
export const { Echo } = (loaded as { testing: { v1: { Echo: EchoClass } } }).testing.v1;

export const handlers: { Say: handleUnaryCall<Note, Note> } = {
  Say({ request }, reply) {
    if (!fault) return reply(null, request);
    suffer({ answer: () => reply(null, request), fail: () => reply({ code: status.INTERNAL }) });
  },
};

export function callsTo(client: EchoClient, deadlineMs?: number): Call {
  if (deadlineMs === undefined) return (done) => client.Say({ text: TEXT }, (error, reply) => done(error, reply?.text));
  return (done) =>
    client.Say({ text: TEXT }, { deadline: Date.now() + deadlineMs }, (error, reply) => done(error, reply?.text));
}
