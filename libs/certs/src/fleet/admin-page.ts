import { type Agent, get } from 'node:http';
import { codeOf, messageOf, MIB, printable } from '@handfast/base';
import type { Address } from '@handfast/topology';

export const ANSWER_MS = 2000;
const MAX_PAGE_BYTES = 8 * MIB;

export interface AdminPage {
  readonly code: number | undefined;
  readonly body: string;
}

export function fetchPage(
  { host, port }: Address,
  path: string,
  agent: Agent | false = false,
  timeout = ANSWER_MS,
): Promise<AdminPage> {
  return new Promise((resolve, reject) => {
    const request = get({ host, port, path, agent, signal: AbortSignal.timeout(timeout) }, (response) => {
      let body = '';
      response.setEncoding('utf8').on('error', reject);
      response.on('data', (chunk: string) => {
        body += chunk;
        if (body.length > MAX_PAGE_BYTES) request.destroy(new Error('its admin port sends too much'));
      });
      response.on('end', () => resolve({ code: response.statusCode, body }));
    }).on('error', (error) => {
      // The other end may close an idle connection just as it is used again.
      if (request.reusedSocket && codeOf(error) === 'ECONNRESET')
        resolve(fetchPage({ host, port }, path, agent, timeout));
      else reject(error);
    });
  });
}

export function whyNoPage(error: unknown): string {
  return codeOf(error) === 'ABORT_ERR' ? 'its admin port does not answer' : printable(messageOf(error));
}
