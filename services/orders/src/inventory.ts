import { status } from '@grpc/grpc-js';
import { Outage, type Item, type Line } from '@handfast/shop';
import { grpcError, type Mesh } from 'handfast';

export interface Inventory {
  /** Resolves to an error for the buyer when inventory says no, and rejects when its answer is not known. */
  reserve(id: string, items: Item[]): Promise<Line[] | Error>;
  release(id: string): Promise<void>;
}

const timeout = 6000;
const REFUSALS: Record<number, status> = {
  409: status.FAILED_PRECONDITION,
  410: status.ABORTED,
  422: status.INVALID_ARGUMENT,
};

export function inventoryClient(mesh: Mesh): Inventory {
  return {
    async reserve(id, items) {
      const request = { method: 'POST', headers: { 'content-type': 'application/json' }, timeout };
      const response = await mesh.fetch('inventory', '/reservations', {
        ...request,
        body: JSON.stringify({ id, items }),
      });
      const refusal = REFUSALS[response.status];
      if (refusal) return grpcError(refusal, ((await response.json()) as { detail: string }).detail);
      if (!response.ok) throw await unexpected(response);
      return ((await response.json()) as { lines: Line[] }).lines;
    },

    async release(id) {
      const response = await mesh.fetch('inventory', `/reservations/${id}`, { method: 'DELETE', timeout });
      if (!response.ok) throw await unexpected(response);
    },
  };
}

// A 403 from inventory is a fault in mesh.yaml, and must not reach the buyer as if it were theirs.
async function unexpected(response: Response): Promise<Error> {
  const answer = await response.text();
  // An outage would have the gateway's mesh try again at once, and blame this replica.
  if (response.status === 429) return grpcError(status.RESOURCE_EXHAUSTED, `inventory answered 429 ${answer}`);
  return new Outage('inventory', 'its log', `it answered ${response.status} ${answer}`);
}
