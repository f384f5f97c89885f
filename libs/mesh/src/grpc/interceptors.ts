import {
  ServerInterceptingCall,
  type ServerInterceptingCallInterface,
  type ServerInterceptor,
  type ServerMethodDefinition,
} from '@grpc/grpc-js';
import type { ServedCall } from './served-call.ts';

type Listener = Parameters<ServerInterceptingCallInterface['start']>[0];

/** Puts the program's interceptors between a call that the policy has allowed and its handler, in grpc-js's order. */
export function intercepted(
  served: ServedCall,
  method: ServerMethodDefinition<unknown, unknown>,
  interceptors: readonly ServerInterceptor[],
): ServerInterceptingCall {
  let outermost: ServerInterceptingCall = served;
  served.run(() => {
    const chain = interceptors.reduce<ServerInterceptingCall>((inner, intercept) => intercept(method, inner), served);
    outermost = new Outermost(chain, served);
  });
  return outermost;
}

class Outermost extends ServerInterceptingCall {
  readonly #chain: ServerInterceptingCall;
  readonly #served: ServedCall;

  constructor(chain: ServerInterceptingCall, served: ServedCall) {
    super(chain);
    this.#chain = chain;
    this.#served = served;
  }

  override start(listener: Listener): void {
    this.#served.run(() =>
      this.#chain.start({
        ...listener,
        // An interceptor may hand on other metadata than it was given, and that is what `callerOf` goes by.
        onReceiveMetadata: (metadata) => listener.onReceiveMetadata(this.#served.marked(metadata)),
      }),
    );
  }
}
