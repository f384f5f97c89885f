import {
  type ChannelCredentials,
  type Client,
  type ClientDuplexStream,
  type ClientOptions,
  type handleUnaryCall,
  loadPackageDefinition,
  type MethodDefinition,
  type requestCallback,
} from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { type Call, TEXT } from './contender.ts';

interface Note {
  text: string;
}

interface EchoClient extends Client {
  Say(request: Note, callback: requestCallback<Note>): unknown;
  Talk(): ClientDuplexStream<Note, Note>;
}

interface EchoClass {
  new (address: string, credentials: ChannelCredentials, options?: ClientOptions): EchoClient;
  service: { Say: MethodDefinition<Note, Note> };
}

const loaded: unknown = loadPackageDefinition(loadSync('proto/testing/v1/echo.proto'));
export const { Echo } = (loaded as { testing: { v1: { Echo: EchoClass } } }).testing.v1;

export const handlers: { Say: handleUnaryCall<Note, Note> } = { Say: ({ request }, reply) => reply(null, request) };

export function callsTo(client: EchoClient): Call {
  return (done) => client.Say({ text: TEXT }, (error, reply) => done(error, reply?.text));
}
