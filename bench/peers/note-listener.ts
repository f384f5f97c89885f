import type { RequestListener } from 'node:http';
import { TEXT } from './contender.ts';

export const noteListener: RequestListener = (_request, response) => {
  response.setHeader('content-type', 'application/json').end(JSON.stringify({ text: TEXT }));
};

export const textOf = (note: unknown): string => (note as { text: string }).text;
