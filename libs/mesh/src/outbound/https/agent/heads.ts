import { SOFT_TIMEOUT } from '../../../call/request-scope.ts';
import { CODE, TIMEOUT } from '../../../wire/https/headers.ts';

/** The start of a request or a response. Its text is Latin-1, which keeps every byte as it was. */
export interface Head {
  readonly firstLine: string;
  readonly lines: readonly string[];
  /** With the empty line that ends it. */
  readonly bytes: number;
}

/** The head that these bytes start with, once it is whole. */
export function headIn(bytes: Buffer): Head | undefined {
  const end = bytes.indexOf('\r\n\r\n');
  if (end < 0) return undefined;
  const [firstLine = '', ...lines] = bytes.toString('latin1', 0, end).split('\r\n');
  return { firstLine, lines, bytes: end + 4 };
}

const nameIn = (line: string) => line.slice(0, line.indexOf(':')).toLowerCase();

export function headerOf({ lines }: Head, name: string): string | undefined {
  const found = lines.find((line) => nameIn(line) === name);
  return found?.slice(name.length + 1).trim();
}

/** The status is 0 for a head that is not HTTP, which Node's parser will refuse. */
export const verdictOf = (head: Head): { status: number; code: string | undefined } => ({
  status: Number(/^HTTP\/1\.\d (\d{3})/.exec(head.firstLine)?.[1] ?? 0),
  code: headerOf(head, CODE),
});

/** How many bytes of body a request announces. It is Infinity for one in chunks. */
export const bodyLengthOf = (head: Head): number =>
  headerOf(head, 'transfer-encoding') === undefined ? Number(headerOf(head, 'content-length') ?? 0) : Infinity;

/** A request's head with these headers in place of its own, and without a deadline that was meant for another hop. */
export function withHeaders({ firstLine, lines }: Head, headers: Record<string, string>): Buffer {
  const isKept = (name: string) => !Object.hasOwn(headers, name) && name !== TIMEOUT && name !== SOFT_TIMEOUT;
  const added = Object.entries(headers)
    // A program's own propagator supplies some of them.
    .filter(([name, value]) => !/[\0\r\n\u0100-\uffff]/.test(name + value))
    .map(([name, value]) => `${name}: ${value}`);
  const kept = lines.filter((line) => isKept(nameIn(line)));
  return Buffer.from([firstLine, ...added, ...kept, '', ''].join('\r\n'), 'latin1');
}
