import { Agent } from 'node:http';
import { Socket } from 'node:net';
import { printable } from '@handfast/base';
import { type AdminPage, fetchPage } from '../admin-page.ts';
import { type Cluster, lastingKubectl, type Run } from './kubectl.ts';

const OPEN_MS = 20_000;
/** The way leads through the API server, the kubelet and the container runtime. */
const ANSWER_MS = 5000;

/**
 * One `kubectl port-forward`. It ends inside the pod, whereas the API server's proxy comes from outside, where the
 * NetworkPolicies stop it. While idle, it does not keep this process alive.
 */
export class Tunnel {
  isClosed = false;
  /** How many requests are under way. */
  users = 0;
  readonly #agent = new Agent({ keepAlive: true });
  readonly #child: Run['child'];
  readonly #localPort: Promise<number>;

  constructor(cluster: Cluster, pod: string, port: number) {
    const args = ['port-forward', '--address=127.0.0.1', `pod/${pod}`, `:${port}`];
    const { child, output, letRun } = lastingKubectl(cluster, `reach the pod ${printable(pod)}`, args);
    this.#child = child;
    child.once('exit', () => this.close());
    this.#localPort = new Promise<number>((resolve, reject) => {
      const timer = setTimeout(reject, OPEN_MS, new Error(`kubectl opened no tunnel in ${OPEN_MS / 1000} seconds`));
      let printed = '';
      child.stdout.on('data', function look(text: string) {
        const [, digits] = /127\.0\.0\.1:(\d+) ->/.exec((printed += text)) ?? [];
        if (!digits) return;
        clearTimeout(timer);
        child.stdout.off('data', look);
        letRun();
        child.unref();
        for (const pipe of child.stdio) if (pipe instanceof Socket) pipe.unref();
        resolve(Number(digits));
      });
      void output.then(() => reject(new Error('kubectl opened no tunnel')), reject).finally(() => clearTimeout(timer));
    });
  }

  async fetch(path: string): Promise<AdminPage> {
    this.users++;
    try {
      return await fetchPage({ host: '127.0.0.1', port: await this.#localPort }, path, this.#agent, ANSWER_MS);
    } finally {
      this.users--;
    }
  }

  close(): void {
    this.isClosed = true;
    this.#child.kill('SIGKILL');
    this.#agent.destroy();
  }
}
