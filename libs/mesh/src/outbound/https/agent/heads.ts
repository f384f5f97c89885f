import { SOFT_TIMEOUT } from '../../../call/request-scope.ts';
import { CODE, TIMEOUT } from '../../../wire/https/headers.ts';

const EMPTY_LINE = Buffer.from('\r\n\r\n');

/** The start of a request or a response. */
export interface Head {
  /** Up to the empty line. It is Latin-1, which keeps every byte as it was. */
  readonly text: string;
  /** The same in lower case, where everything is in the same place. */
  readonly lower: string;
  /** With the empty line that ends it. */
  readonly bytes: number;
}

/** The head that these bytes start with, once it is whole. */
export function headIn(bytes: Buffer): Head | undefined {
  const end = bytes.indexOf(EMPTY_LINE);
  if (end < 0) return undefined;
  const text = bytes.toString('latin1', 0, end + 2);
  return { text, lower: text.toLowerCase(), bytes: end + 4 };
}

export function headerOf({ text, lower }: Head, name: string): string | undefined {
  for (let at = lower.indexOf(name); at >= 0; at = lower.indexOf(name, at + 1)) {
    const colon = at + name.length;
    if (lower[colon] === ':' && lower.endsWith('\r\n', at))
      return text.slice(colon + 1, text.indexOf('\r\n', colon)).trim();
  }
  return undefined;
}

/** The status is 0 for a head that is not HTTP, which Node's parser will refuse. */
export const verdictOf = (head: Head): { status: number; code: string | undefined } => ({
  status: /^HTTP\/1\.\d \d{3}/.test(head.text) ? Number(head.text.slice(9, 12)) : 0,
  code: headerOf(head, CODE),
});

/** How many bytes of body a request announces. It is Infinity for one in chunks. */
export const bodyLengthOf = (head: Head): number =>
  headerOf(head, 'transfer-encoding') === undefined ? Number(headerOf(head, 'content-length') ?? 0) : Infinity;

/** A program's own propagator supplies these, so one may hold what would break the head. */
export const sendable = (headers: Record<string, string>): Record<string, string> =>
  Object.fromEntries(Object.entries(headers).filter(([name, value]) => !/[\0\r\n\u0100-\uffff]/.test(name + value)));

/**
 * A request's head, in Latin-1, with these headers in place of its own, and without a deadline that was meant for
 * another hop.
 */
export function withHeaders({ text, lower }: Head, headers: Record<string, string>): string {
  const names = Object.keys(headers);
  let at = text.indexOf('\r\n') + 2;
  let head = text.slice(0, at);
  for (const name of names) head += `${name}: ${headers[name]}\r\n`;
  while (at < text.length) {
    const next = text.indexOf('\r\n', at) + 2;
    const name = lower.slice(at, lower.indexOf(':', at));
    if (!names.includes(name) && name !== TIMEOUT && name !== SOFT_TIMEOUT) head += text.slice(at, next);
    at = next;
  }
  return `${head}\r\n`;
}
