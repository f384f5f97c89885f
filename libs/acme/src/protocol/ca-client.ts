import { setTimeout as sleep } from 'node:timers/promises';
import { runningTime } from '@handfast/base';
import type { Client } from 'acme-client';
import { AcmeFault, misbehaved, refusal } from '../faults/faults.ts';
import type { Settings } from '../settings/settings.ts';
import { type Advice, parseAdvice } from '../state/renewal-plan.ts';
import { isBadNonce, type Reply, Transport } from './transport.ts';

/**
 * The one private part of acme-client that is used. Left alone, it sends through a process-wide axios that has no
 * timeout, sleeps through any Retry-After, replays spent nonces and drops the problem type.
 */
interface Seam {
  maxBadNonceRetries: number;
  request(url: string, method: string, options?: { data?: unknown }): Promise<Reply>;
}

const NONCE_RETRIES = 20;
const SHORT_WAIT = 10_000;
const SHORT_WAITS = 3;
const PATIENCE = 5 * 60_000;

/** One conversation with a CA. */
export class CaClient {
  readonly signal: AbortSignal;
  readonly #url: string;
  readonly #externalAccount: Settings['externalAccount'];
  readonly #transport: Transport;
  #directory?: Reply;
  #last?: Reply;

  constructor(settings: Pick<Settings, 'directory' | 'directoryRoots' | 'externalAccount'>, signal: AbortSignal) {
    this.signal = signal;
    this.#url = settings.directory;
    this.#externalAccount = settings.externalAccount;
    this.#transport = new Transport(settings, signal);
  }

  /** An acme-client for one account. Make its calls one at a time, through `call` or `poll`. */
  async client({ key, url }: { key: string; url?: string }): Promise<Client> {
    // It is slow to load, and a command that only asks when to renew has no need of it.
    const acme = await import('acme-client');
    const eab = this.#externalAccount;
    const client = new acme.Client({
      directoryUrl: this.#url,
      accountKey: key,
      accountUrl: url,
      externalAccountBinding: eab && { kid: eab.keyId, hmacKey: eab.hmacKey },
    });
    const seam = (client as unknown as { http: Seam }).http;
    seam.maxBadNonceRetries = NONCE_RETRIES;
    seam.request = async (target, method, options) =>
      target === this.#url
        ? this.#readDirectory()
        : (this.#last = await this.#transport.send(target, method, options?.data));
    return client;
  }

  /** Sits out a short Retry-After and signs afresh. A longer one is left to the back-off, which survives a restart. */
  async call<T>(request: () => Promise<T>): Promise<T> {
    for (let waits = 0; ; waits++) {
      try {
        return await request();
      } catch (error) {
        if (!(error instanceof AcmeFault)) {
          throw this.#last && isBadNonce(this.#last) ? refusal('The CA refused every nonce', this.#last.data) : error;
        }
        const wait = (error.retryAt ?? Infinity) - Date.now();
        if ((error.status !== 429 && error.status !== 503) || wait > SHORT_WAIT || waits === SHORT_WAITS) throw error;
        await this.#pause(Math.max(wait, 250));
      }
    }
  }

  /** Asks until the status is no longer `busy`, as often as the CA's Retry-After allows. */
  async poll<T extends { status: string }>(busy: string[], request: () => Promise<T>): Promise<T> {
    const deadline = runningTime() + PATIENCE;
    for (let pause = 250; ; pause = Math.min(pause * 2, 5000)) {
      const wait = Math.max((this.#last?.retryAt ?? 0) - Date.now(), pause);
      if (runningTime() + wait > deadline) {
        const facts = { passing: true, retryAt: this.#last?.retryAt };
        throw new AcmeFault(
          'ACME_UNREACHABLE',
          'The CA is slow to finish the order',
          'The next attempt carries on with it.',
          facts,
        );
      }
      await this.#pause(wait);
      const resource = await this.call(request);
      if (!busy.includes(resource.status)) return resource;
    }
  }

  /** Where the CA gives renewal information, if it does. */
  async renewalInfoUrl(): Promise<string | undefined> {
    const { renewalInfo } = (await this.#readDirectory()).data as { renewalInfo?: unknown };
    return typeof renewalInfo === 'string' ? renewalInfo.replace(/\/$/, '') : undefined;
  }

  async advice(id: string | undefined): Promise<Advice> {
    const base = id && (await this.renewalInfoUrl());
    if (!base) return {};
    const { data, retryAt } = await this.#transport.send(`${base}/${id}`, 'GET');
    return parseAdvice(data, retryAt);
  }

  close(): Promise<void> {
    return this.#transport.close();
  }

  async #readDirectory(): Promise<Reply> {
    this.#directory ??= await this.#transport.send(this.#url, 'GET');
    if (!(this.#directory.data as { newOrder?: unknown } | null)?.newOrder)
      throw misbehaved(`${this.#url} is not an ACME directory`);
    return this.#directory;
  }

  #pause(milliseconds: number): Promise<void> {
    return sleep(milliseconds, undefined, { signal: this.signal });
  }
}
