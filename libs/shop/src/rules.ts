// What the shop accepts. The gateway checks it to answer early, and the service that acts checks it again.
import { z } from 'zod';

/** How many messages a chat room keeps. */
export const HISTORY_LENGTH = 500;
export const MESSAGES_PER_POST = 100;

// Control characters can drive a terminal, PostgreSQL refuses NUL, and half a surrogate pair does not survive UTF-8.
const text = (max: number, allowed = /^[^\p{Cc}\p{Cs}]*$/u) =>
  z.string().max(max).regex(/\S/, 'must not be blank').regex(allowed, 'must not hold control characters');
const lines = (max: number) => text(max, /^(?:[^\p{Cc}\p{Cs}]|[\t\r\n])*$/u);
const token = z.string().regex(/^[\w.-]{1,64}$/, 'must be 1 to 64 letters, digits, dots, dashes or underscores');

export const userName = text(64);
export const items = z
  .array(z.object({ sku: token, quantity: z.int().min(1).max(1_000_000) }))
  .min(1)
  .max(50);
export const newOrder = z.object({ items, address: lines(500) });
export const idempotencyKey = z.string().regex(/^[ -~]{1,255}$/, 'must be 1 to 255 printable ASCII characters');

export const roomName = token;
export const messageText = lines(2000);
export const messageId = z.string().regex(/^\d{1,15}(-\d{1,15})?$/, 'must be the ID of a message');

/** A form of a message ID that sorts as a string. */
export function positionOf(id: string): string {
  const [time = '', sequence = ''] = id.split('-');
  return time.padStart(15, '0') + sequence.padStart(15, '0');
}

/** Says what is wrong without quoting the input. */
export function firstFault({ issues: [issue] }: z.ZodError): string {
  return [issue?.path.join('.'), issue?.message].filter(Boolean).join(': ');
}
