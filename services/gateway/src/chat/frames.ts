import { rules } from '@handfast/shop';
import { z } from 'zod';

export interface ChatError {
  code: 'BAD_MESSAGE' | 'RATE_LIMITED' | 'UNAVAILABLE' | 'HISTORY_GAP';
  message: string;
}

/** The first format that matches is used. */
const FORMATS = [
  {
    pattern: /^\s*\{/,
    schema: z.object({ text: rules.messageText }).transform(({ text }) => text),
    decode: JSON.parse,
  },
  { pattern: /^/, schema: rules.messageText, decode: String },
];

/** The text that a client sent, or why it cannot be posted. */
export function readMessage(data: Buffer, isBinary: boolean): string | ChatError {
  const bad = (message: string): ChatError => ({ code: 'BAD_MESSAGE', message });
  const source = data.toString();
  const format = isBinary ? undefined : FORMATS.find(({ pattern }) => pattern.test(source));
  if (!format) return bad('Send text, not binary.');
  try {
    return format.schema.parse(format.decode(source));
  } catch (error) {
    return bad(
      error instanceof z.ZodError ? rules.firstFault(error) : 'What starts with { must be JSON: {"text": "…"}',
    );
  }
}

/** A whole WebSocket text frame (RFC 6455, section 5.2). A server's frames are not masked, so one fits every client. */
export function textFrame(value: object): Buffer {
  const payload = Buffer.from(JSON.stringify(value));
  const { length } = payload;
  if (length > 0xffff) throw new RangeError('A chat message cannot be this long.');
  const header = length < 126 ? [0x81, length] : [0x81, 126, length >> 8, length & 0xff];
  // Rooms keep frames for long, and a slice of Node's shared pool would keep all 8 KiB of that with it.
  const frame = Buffer.allocUnsafeSlow(header.length + length);
  frame.set(header);
  frame.set(payload, header.length);
  return frame;
}
