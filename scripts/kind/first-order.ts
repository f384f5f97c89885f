import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { HandfastError, messageOf, printable, readSmallFile } from '@handfast/base';
import { Client } from 'undici';

const PATIENCE_MS = 30_000;

/** Signs in and orders, through all three services, and returns the order's ID. */
export async function placeOrder(port: number, rootPath: string): Promise<string> {
  const connect = { ca: readSmallFile(rootPath) };
  const gateway = new Client(`https://127.0.0.1:${port}`, { connect, headersTimeout: 15_000, bodyTimeout: 15_000 });

  async function post(path: string, body: object, headers: Record<string, string> = {}) {
    const json = { headers: { 'content-type': 'application/json', ...headers }, body: JSON.stringify(body) };
    const response = await gateway.request({ method: 'POST', path, ...json });
    const text = await response.body.text();
    if (response.statusCode >= 300) throw new Error(`${path} answered ${response.statusCode} ${text}`);
    return JSON.parse(text) as { token: string; id: string };
  }

  // The node port opens a moment after the pods are ready. Under one key, trying again cannot order twice.
  const key = randomUUID();
  try {
    for (const deadline = Date.now() + PATIENCE_MS; ; await sleep(1000)) {
      try {
        const { token } = await post('/api/session', { name: 'kind' });
        const order = { items: [{ sku: 'wax', quantity: 1 }], address: '1 High Street' };
        return (await post('/api/orders', order, { authorization: `Bearer ${token}`, 'idempotency-key': key })).id;
      } catch (error) {
        if (Date.now() < deadline) continue;
        const fix = 'Look at the pods: kubectl --context kind-handfast --namespace shop get pods';
        throw new HandfastError('ORDER_FAILED', `No order could be placed: ${printable(messageOf(error))}`, fix);
      }
    }
  } finally {
    await gateway.destroy();
  }
}
