import type {
  sendUnaryData,
  ServerDuplexStream,
  ServerReadableStream,
  ServerUnaryCall,
  ServerWritableStream,
  ServiceDefinition,
} from '@grpc/grpc-js';
import type { PackageDefinition } from '@grpc/proto-loader';
import type { ServeGrpcOptions } from './serve-options.ts';

type Options = ServeGrpcOptions | PackageDefinition;

// The first signature types the handlers that are written in place. All have the same type parameter, or a stand-in
// for `serveGrpc` would get no types for its own parameters.
export interface ServeGrpc {
  /**
   * Serves ordinary grpc-js handlers on the service's `grpc` port. Call it again to add a service. With proto-loader's
   * `definitions`, which may also be passed in place of the options, reflection is served too.
   */
  <S extends ServiceDefinition>(
    service: Known<S>,
    handlers: Handlers<Fixed<S>, unknown>,
    options?: Options,
  ): Promise<void>;
  /** The same, for handlers that are typed with another copy of grpc-js. */
  <S extends ServiceDefinition>(
    service: Known<S>,
    handlers: Handlers<Fixed<S>, OtherCopy>,
    options?: Options,
  ): Promise<void>;
  /** The same, for untyped handlers, and for one of several services, as in a loop over them. */
  <S extends ServiceDefinition>(
    service: S,
    handlers: Handlers<Fixed<S>, OtherCopy, Untyped> | EveryHandler<Fixed<S>>,
    options?: Options,
  ): Promise<void>;
}

/** Inferred through this, a generic caller's type parameter gives way to its constraint, which can be checked against. */
type Known<S> = { readonly [Name in keyof S]: S[Name] };

/** Keeps the handlers from having a say in what S is, as `NoInfer` does from TypeScript 5.4 on. */
type Fixed<S> = [S][S extends unknown ? 0 : never];

// oxlint-disable-next-line typescript/no-explicit-any -- Nothing else fits both ways, and takes a class instance's members.
type Unchecked = any;

/** Any may be missing, and there may be more members. grpc-js also looks for `SayHello` under `sayHello`. */
type Handlers<S, Copy, Also = never> = {
  readonly [Name in keyof S]?: string extends Name
    ? Unchecked
    : Name extends keyof Methods<S>
      ? Handler<S[Name], Copy> | Also | Missing
      : unknown;
} & {
  readonly [Name in Uncapitalize<keyof Methods<S> & string>]?: Name extends keyof Methods<S>
    ? unknown
    : Handler<S[Capitalize<Name> & keyof S], Copy> | Also | Missing;
} & Readonly<Record<string, Unchecked>>;

type Missing = undefined | null | false;

/** Only a handler whose messages are `any` fits this, as grpc-js's UntypedHandleCall does. */
type Untyped = HandlerOfKind<unknown, NoMessage, NoMessage, OtherCopy>;

interface NoMessage {
  readonly 'is no message': true;
}

/** With a handler under each method's own name, a `sayHello` beside `SayHello` is just another member. */
type EveryHandler<S> = { readonly [Name in keyof Methods<S>]: Handler<Methods<S>[Name], OtherCopy> } & Readonly<
  Record<string, Unchecked>
>;

/** Without the index signature that proto-loader-gen-types' definitions inherit. */
type Methods<S> = { [Name in keyof S as string extends Name ? never : Name]: S[Name] };

type Handler<Method, Copy> = Method extends {
  requestStream: infer Streams;
  responseStream: infer IsStreamed;
  requestDeserialize: (bytes: never) => infer Request;
  responseSerialize: (reply: infer Reply) => unknown;
}
  ? HandlerOfKind<[Streams, IsStreamed], [keyof Request] extends [never] ? Unchecked : Request, Reply, Copy>
  : Unchecked;

/** Where the flags are plain booleans the kind is not known, and the call has the members of every kind. */
type HandlerOfKind<Flags, Request, Reply, Copy> = Flags extends [false, false]
  ? (call: ServerUnaryCall<Request, Reply> & Copy, callback: Callback<Reply, Copy>) => void
  : Flags extends [true, false]
    ? (call: Readable<Request, Reply> & Copy, callback: Callback<Reply, Copy>) => void
    : Flags extends [false, true]
      ? (call: ServerWritableStream<Request, Reply> & Copy) => void
      : Flags extends [true, true]
        ? (call: Duplex<Request, Reply> & Copy) => void
        : (
            call: ServerUnaryCall<Request, Reply> & Duplex<Request, Reply> & Copy,
            callback: Callback<Reply, Copy>,
          ) => void;

// grpc-js's own also have Node's `read`, which returns `any`, and so they pass for streams of any request.
interface Readable<Request, Reply> extends ServerReadableStream<Request, Reply> {
  read(size?: number): Request;
}

interface Duplex<Request, Reply> extends ServerDuplexStream<Request, Reply> {
  read(size?: number): Request;
}

type Callback<Reply, Copy> = Copy extends OtherCopy
  ? (error: Unchecked, reply?: Reply | null, trailer?: Unchecked, flags?: number) => void
  : sendUnaryData<Reply>;

/** The members of a call whose types are classes with private members, and so differ from copy to copy. */
interface OtherCopy {
  metadata: Unchecked;
  sendMetadata: Unchecked;
  getMetricsRecorder: Unchecked;
  end: Unchecked;
}
