import cluster from 'node:cluster';
import type { Server } from 'node:http';
import { detached } from '../call/request-scope.ts';
import type { Readiness } from '../member/readiness.ts';
import { type AdminMember, startAdmin } from './admin-server.ts';
import { statusOf } from './status.ts';
import { Workers } from './workers.ts';

/** As long as pm2 waits for a new worker to listen. */
const HOLD_BACK_MS = 3000;

/** When the admin port opens and closes. */
export class AdminPort {
  readonly #member: AdminMember;
  readonly #readiness: Readiness;
  #workers: Workers | undefined;
  #opening: Promise<Server | undefined> | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(member: AdminMember, readiness: Readiness) {
    this.#member = member;
    this.#readiness = readiness;
  }

  async start(): Promise<void> {
    const address = this.#member.service.admin[this.#member.replica];
    if (!address) return;
    if (cluster.isWorker) {
      this.#workers = new Workers(address.port, () => ({ ...this.#ownStatus(), refusals: undefined }));
      await this.#workers.enter();
    }
    // A process manager takes a worker's first port as the sign that it is serving, and stops the one that it replaces.
    if (cluster.isWorker && this.#readiness.fault())
      this.#timer = setTimeout(() => void this.onServing(), HOLD_BACK_MS);
    else await (this.#opening = this.#open());
  }

  /** Opens a port that was held back. Nobody is waiting to be told of a failure by then, so that is logged. */
  async onServing(): Promise<void> {
    if (!this.#timer) return;
    clearTimeout(this.#timer);
    await (this.#opening ??= detached(() => this.#open()).catch((err: unknown) => {
      this.#member.log.error({ err }, 'The admin port could not be opened');
      return undefined;
    }));
  }

  /** It answers on, but is no reason to stay alive. */
  async unref(): Promise<void> {
    this.#timer?.unref();
    (await this.#opening)?.unref();
  }

  async close(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#workers?.leave();
    const server = await this.#opening?.catch(() => undefined);
    if (server) await new Promise((resolve) => server.close(resolve).closeAllConnections());
  }

  #open(): Promise<Server> {
    return startAdmin(this.#member, this.#readiness, async () => {
      const workers = await this.#workers?.statuses();
      return { ...this.#ownStatus(), workers };
    });
  }

  #ownStatus(): object {
    return statusOf(this.#member, this.#readiness.fault());
  }
}
