import type { IncomingHttpHeaders } from 'node:http';

export interface ResponseHead {
  readonly url: string;
  readonly redirected: boolean;
  readonly status: number;
  readonly statusText: string;
  readonly headers: IncomingHttpHeaders;
}

/** A `Response` whose body has all arrived. */
export function wholeResponse(head: ResponseHead, bytes: Uint8Array, signal?: AbortSignal): Response {
  // Not when this file loads: the first mention of `Response` makes Node load all of its own fetch.
  if (Object.getPrototypeOf(WholeResponse.prototype) === Object.prototype) WholeResponse.inheritFrom(Response);
  return new WholeResponse(head, bytes, signal) as unknown as Response;
}

export function nativeResponse(
  { url, redirected, status, statusText, headers }: Omit<ResponseHead, 'headers'> & { headers: Headers },
  body: Uint8Array | ReadableStream<Uint8Array> | null,
): Response {
  // A server may say more than the constructor takes.
  const init = { status: Math.min(status, 599), statusText: statusText.replace(/[^\t\x20-\x7e]/g, ''), headers };
  return asFetched(new Response(body, init), { url, redirected, status, statusText, type: 'basic' });
}

/** Only Node's own `fetch` can set these on a Response. */
function asFetched(response: Response, facts: Omit<ResponseHead, 'headers'> & Pick<Response, 'type'>): Response {
  const clone = () => asFetched(Response.prototype.clone.call(response), facts);
  for (const [name, value] of Object.entries({ ...facts, clone }))
    Object.defineProperty(response, name, { value, configurable: true, writable: name === 'clone' });
  return response;
}

export function headersOf(received: IncomingHttpHeaders): Headers {
  const headers = new Headers();
  for (const [name, values = []] of Object.entries(received))
    for (const value of typeof values === 'string' ? [values] : values) headers.append(name, value);
  return headers;
}

/** The standard fails a body that is read after an abort, even if all of it had arrived. */
function abortable(bytes: Uint8Array, signal: AbortSignal): ReadableStream<Uint8Array> {
  return new ReadableStream({
    type: 'bytes',
    pull(controller) {
      signal.throwIfAborted();
      if (bytes.length > 0) controller.enqueue(new Uint8Array(bytes));
      controller.close();
      controller.byobRequest?.respond(0);
    },
  });
}

const utf8 = new TextDecoder();

/**
 * Node's `Response` puts every body in a web stream, which costs as much as the rest of a request. This one answers
 * `text` and `json` from the bytes, and makes one of Node's for whatever else is asked of it.
 */
class WholeResponse {
  readonly #head: ResponseHead;
  readonly #bytes: Uint8Array;
  readonly #signal: AbortSignal | undefined;
  #headers: Headers | undefined;
  #native: Response | undefined;
  #isRead = false;

  /** It does not extend `Response`, whose own body would be an empty one for any member that is not overridden here. */
  static inheritFrom({ prototype }: typeof Response): void {
    for (const [name, member] of Object.entries(Object.getOwnPropertyDescriptors(prototype))) {
      const forwarding: PropertyDescriptor & ThisType<WholeResponse> = member.get
        ? {
            get(): unknown {
              return Reflect.get(this.#asNative(), name);
            },
          }
        : {
            writable: true,
            value(...given: unknown[]): unknown {
              const native = this.#asNative();
              return Reflect.apply(Reflect.get(native, name) as () => unknown, native, given);
            },
          };
      const own = Object.getOwnPropertyDescriptor(WholeResponse.prototype, name) ?? forwarding;
      Object.defineProperty(WholeResponse.prototype, name, {
        ...own,
        configurable: true,
        enumerable: member.enumerable,
      });
    }
    Object.setPrototypeOf(WholeResponse.prototype, prototype);
    Reflect.deleteProperty(WholeResponse.prototype, 'constructor');
  }

  constructor(head: ResponseHead, bytes: Uint8Array, signal: AbortSignal | undefined) {
    this.#signal = signal;
    this.#head = head;
    this.#bytes = bytes;
  }

  get url(): string {
    return this.#head.url;
  }

  get status(): number {
    return this.#head.status;
  }

  get statusText(): string {
    return this.#head.statusText;
  }

  get ok(): boolean {
    return this.#head.status < 300;
  }

  get headers(): Headers {
    return (this.#headers ??= headersOf(this.#head.headers));
  }

  get bodyUsed(): boolean {
    return this.#native?.bodyUsed ?? this.#isRead;
  }

  async text(): Promise<string> {
    return this.#takeText() ?? this.#asNative().text();
  }

  async json(): Promise<unknown> {
    const text = this.#takeText();
    return text === undefined ? this.#asNative().json() : JSON.parse(text);
  }

  #takeText(): string | undefined {
    if (this.#native || this.#isRead || this.#signal?.aborted) return undefined;
    this.#isRead = true;
    return utf8.decode(this.#bytes);
  }

  #asNative(): Response {
    if (!this.#native) {
      const body = this.#signal && !this.#isRead ? abortable(this.#bytes, this.#signal) : this.#bytes;
      this.#native = nativeResponse({ ...this.#head, headers: new Headers() }, body);
      if (this.#isRead) void this.#native.arrayBuffer();
    }
    // It holds a copy of the headers, and the caller may have changed ours since.
    const copy = this.#native.headers;
    for (const name of Array.from(copy.keys())) copy.delete(name);
    for (const [name, value] of this.headers) copy.append(name, value);
    return this.#native;
  }
}
