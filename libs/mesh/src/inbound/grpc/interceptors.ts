import {
  ServerInterceptingCall,
  type ServerInterceptingCallInterface,
  type ServerInterceptor,
  type ServerMethodDefinition,
} from '@grpc/grpc-js';
import type { ServedCall } from './call.ts';

type Listener = Parameters<ServerInterceptingCallInterface['start']>[0];

/** Puts the program's interceptors between a call that the policy has allowed and its handler, in grpc-js's order. */
export function intercepted(
  served: ServedCall,
  method: ServerMethodDefinition<unknown, unknown>,
  interceptors: readonly ServerInterceptor[],
): ServerInterceptingCall {
  let outermost: ServerInterceptingCall = served;
  served.run(() => {
    outermost = interceptors.reduce<ServerInterceptingCall>(
      (inner, intercept) => new Rebound(intercept(method, inner), served),
      served,
    );
  });
  return outermost;
}

/**
 * Follows each interceptor, which may hand on other metadata than it was given, or do so from a callback that belongs to
 * another call. What comes next is still told of this call's caller and request.
 */
class Rebound extends ServerInterceptingCall {
  readonly #inner: ServerInterceptingCall;
  readonly #served: ServedCall;

  constructor(inner: ServerInterceptingCall, served: ServedCall) {
    super(inner);
    this.#inner = inner;
    this.#served = served;
  }

  override start(listener: Listener): void {
    const served = this.#served;
    served.run(() =>
      this.#inner.start({
        onReceiveMetadata: (metadata) => served.run(() => listener.onReceiveMetadata(served.marked(metadata))),
        onReceiveMessage: (message: unknown) => served.run(() => listener.onReceiveMessage(message)),
        onReceiveHalfClose: () => served.run(() => listener.onReceiveHalfClose()),
        onCancel: () => listener.onCancel(),
      }),
    );
  }
}
