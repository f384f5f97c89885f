import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { codeOf, HandfastError, messageOf, printable } from '@handfast/base';
import { whyForeign } from '@handfast/mesh/local-request';
import { pathIn } from '@handfast/topology';
import { MeshWatch, type Source } from './mesh-watch.ts';
import { pageOf } from './view/page.ts';
import { REFRESH_SCRIPT } from './view/refresh-script.ts';
import { STYLE } from './view/style.ts';

type Reply = readonly [status: number, type: string, body: string];

const HEADERS = {
  allow: 'GET, HEAD',
  'cache-control': 'no-store',
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'cross-origin-opener-policy': 'same-origin',
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
};

/** Serves the dashboard on 127.0.0.1, whatever HANDFAST_BIND says. It reads admin ports, and changes nothing. */
export async function startDashboard(source: Source, port: number): Promise<{ url: string; close(): Promise<void> }> {
  const watch = new MeshWatch(source);

  async function replyTo(request: IncomingMessage): Promise<Reply> {
    const foreign = whyForeign(request);
    if (foreign) return [403, 'text/plain', `${foreign}\n`];
    if (request.method !== 'GET' && request.method !== 'HEAD') return [405, 'text/plain', 'Only GET is answered.\n'];
    switch (pathIn(request.url ?? '')) {
      case '/':
        return [200, 'text/html', pageOf(await watch.look())];
      case '/refresh.js':
        return [200, 'text/javascript', REFRESH_SCRIPT];
      case '/style.css':
        return [200, 'text/css', STYLE];
      default:
        return [404, 'text/plain', 'The dashboard is at /.\n'];
    }
  }

  const server = createServer((request, response) => {
    void replyTo(request)
      .catch((error: unknown): Reply => [500, 'text/plain', `${printable(messageOf(error))}\n`])
      .then(([status, type, body]) =>
        response.writeHead(status, { ...HEADERS, 'content-type': `${type}; charset=utf-8` }).end(body),
      );
  });
  await once(server.listen(port, '127.0.0.1'), 'listening').catch((error: unknown) => {
    const [problem, fix] = [`The dashboard cannot open 127.0.0.1:${port}`, 'Choose another port with --port.'];
    throw codeOf(error) === 'EADDRINUSE'
      ? new HandfastError('PORT_IN_USE', `${problem}: it is already in use`, fix)
      : new HandfastError('LISTEN_FAILED', `${problem}: ${printable(messageOf(error))}`, fix);
  });

  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/`,
    async close() {
      server.close().closeAllConnections();
      await source.close();
    },
  };
}
