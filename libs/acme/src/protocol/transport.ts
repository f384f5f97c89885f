import { HandfastError, printable, withTimeout } from '@handfast/base';
import { Agent, type Dispatcher, EnvHttpProxyAgent, request } from 'undici';
import { AcmeFault, misbehaved, reasonOf, refusal } from '../faults/faults.ts';
import { isOnLoopback } from '../settings/directory.ts';
import type { Settings } from '../settings/settings.ts';
import { parseRetryAfter } from '../state/backoff.ts';

/** A response in the shape that acme-client reads. */
export interface Reply {
  status: number;
  headers: Record<string, string | undefined>;
  data: unknown;
  retryAt?: number;
}

const REQUEST_TIMEOUT = 30_000;
const MAX_REPLY_BYTES = 1 << 20;

/** HTTPS to one CA: bounded in time and size, with no redirects, no retries and nothing shared with the process. */
export class Transport {
  readonly #dispatcher: Dispatcher;
  readonly #signal: AbortSignal;

  constructor({ directory, directoryRoots }: Pick<Settings, 'directory' | 'directoryRoots'>, signal: AbortSignal) {
    // Said outright, so that NODE_TLS_REJECT_UNAUTHORIZED has no say.
    const tls = { ca: directoryRoots, rejectUnauthorized: true };
    const options = { connect: tls, maxResponseSize: MAX_REPLY_BYTES };
    this.#dispatcher = isOnLoopback(directory) ? new Agent(options) : proxiedAgent({ ...options, requestTls: tls });
    this.#signal = signal;
  }

  /** Throws on every refusal but a bad nonce, which acme-client mends by signing again. */
  async send(url: string, method: string, body?: unknown): Promise<Reply> {
    const target = URL.parse(url);
    if (target?.protocol !== 'https:') throw misbehaved(`"${printable(String(url))}" is not an https:// URL`);
    const reply = await this.#exchange(target, method.toUpperCase(), body);
    if (reply.status < 300 || isBadNonce(reply)) return reply;
    throw refusal(`${target.host} refused a request`, reply.data, { status: reply.status, retryAt: reply.retryAt });
  }

  close(): Promise<void> {
    return this.#dispatcher.destroy();
  }

  async #exchange(url: URL, method: string, body: unknown): Promise<Reply> {
    try {
      return await withTimeout(REQUEST_TIMEOUT, this.#signal, async (signal) => {
        const response = await request(url, {
          method,
          signal,
          dispatcher: this.#dispatcher,
          headers: {
            'user-agent': 'handfast node-acme-client',
            ...(body ? { 'content-type': 'application/jose+json' } : {}),
          },
          body: body ? JSON.stringify(body) : undefined,
        });
        const headers = Object.fromEntries(
          Object.entries(response.headers).map(([name, value]) => [name, [value].flat()[0]]),
        );
        const retryAt = parseRetryAfter(headers['retry-after'], headers.date, Date.now());
        return { status: response.statusCode, headers, retryAt, data: jsonOrText(await response.body.text()) };
      });
    } catch (cause) {
      this.#signal.throwIfAborted();
      const reason = reasonOf(cause);
      const fix = /certificate/i.test(reason)
        ? "Check this machine's clock. If the CA is a private one, give its root as the directory CA."
        : "Check the directory URL, this machine's DNS and outbound HTTPS, and the CA's status page.";
      throw new AcmeFault('ACME_UNREACHABLE', `Cannot talk to the CA at ${url.host}: ${reason}`, fix, {
        passing: true,
      });
    }
  }
}

export function isBadNonce({ status, data }: Reply): boolean {
  return status === 400 && (data as { type?: unknown } | null)?.type === 'urn:ietf:params:acme:error:badNonce';
}

function proxiedAgent(options: EnvHttpProxyAgent.Options): Dispatcher {
  try {
    return new EnvHttpProxyAgent(options);
  } catch {
    // The error itself holds the URL, password included.
    throw new HandfastError(
      'ACME_SETTINGS',
      'https_proxy or http_proxy is not the URL of a proxy',
      'Write it as http://proxy.example.com:3128, with any user and password percent-encoded, or unset it.',
    );
  }
}

function jsonOrText(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}
