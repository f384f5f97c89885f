import type { RequestListener, ServerResponse } from 'node:http';
import { TEXT } from './contender.ts';
import { fault, suffer } from './fault.ts';

export const noteListener: RequestListener = (_request, response) => {
  if (!fault) return sendNote(response);
  suffer({ answer: () => sendNote(response), fail: () => response.writeHead(500).end('{}') });
};

function sendNote(response: ServerResponse): void {
  response.setHeader('content-type', 'application/json').end(JSON.stringify({ text: TEXT }));
}
