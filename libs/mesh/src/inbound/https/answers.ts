import { type ServerResponse, STATUS_CODES } from 'node:http';
import { CODE } from '../../wire/https/headers.ts';
import type { CallFault } from '../rates.ts';

/** The answers that the mesh makes in place of a handler. */
function problemOf(
  status: number,
  { code, problem, fix, retryAfter }: CallFault,
): [Record<string, string>, body: string] {
  const body = JSON.stringify({ title: STATUS_CODES[status], status, code, detail: `${problem}. ${fix}` });
  const length = String(Buffer.byteLength(body));
  const headers = { 'content-type': 'application/problem+json', 'content-length': length, [CODE]: code };
  return [retryAfter === undefined ? headers : { ...headers, 'retry-after': String(retryAfter) }, body];
}

/** For a call that `permit` has refused. */
export const refusalStatus = ({ code }: CallFault): number => (code === 'RATE_LIMITED' ? 429 : 403);

export function answer(response: ServerResponse, status: number, fault: CallFault): void {
  const [headers, body] = problemOf(status, fault);
  for (const name of response.getHeaderNames()) if (name !== 'connection') response.removeHeader(name);
  response.writeHead(status, headers).end(body);
}

/** For a request that has no response to write to: it could not be parsed, or it asks for an upgrade. */
export function lastAnswer(status: number, fault: CallFault): string {
  const [headers, body] = problemOf(status, fault);
  const lines = Object.entries({ connection: 'close', ...headers }).map(([name, value]) => `${name}: ${value}\r\n`);
  return `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${lines.join('')}\r\n${body}`;
}
