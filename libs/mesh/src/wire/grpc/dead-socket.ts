import type { Socket } from 'node:net';

interface Handle {
  readonly writeQueueSize?: number;
  getpeername?(into: object): number;
}

/**
 * Whether the kernel has given up a connection that Node takes for open. If a write is the first to meet a reset,
 * node:http2 drops the error, stops reading, and waits for its next write for ever. Only the socket's handle shows it.
 */
export function isDeadSocket(socket: Socket): boolean {
  const { _handle: handle } = socket as { _handle?: Handle | null };
  return Boolean(handle?.writeQueueSize && handle.getpeername?.({}));
}
