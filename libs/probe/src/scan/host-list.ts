import { TextDecoder } from 'node:util';
import type { Address } from '@handfast/topology';
import { parseEndpoint } from '../endpoint.ts';

export const MAX_LINE = 2048;

/** Such as #N/A in place of a rank. Taken for a comment, it would drop a host without a word. */
const SPREADSHEET_ERROR = /^#(N\/A|[A-Z/0]+[!?])[,;\t]/;
const HEADER = /^rank[\s,;]+(domain|host|hostname|url|site)s?$/i;

/** The host on a line. `nothing` is a blank line, a comment or a table's header. */
export function hostIn(line: string): Address | 'nothing' | 'invalid' {
  if (SPREADSHEET_ERROR.test(line)) return 'invalid';
  const text = line
    .replace(/(^|\s)#.*/s, '')
    .replaceAll('"', '')
    .replace(/^[\s,;]+/, '');
  if (text === '') return 'nothing';
  if (line.length > MAX_LINE) return 'invalid';
  const row = text.replace(/[\s,;]+$/, '');
  if (HEADER.test(row)) return 'nothing';
  const host = row.replace(/^\d+[\s,;]+/, '');
  return (/\s/.test(host) ? undefined : parseEndpoint(host, 443)) ?? 'invalid';
}

/** The lines of a stream in UTF-8 or UTF-16. One that is too long is cut short, and is still too long. */
export async function* linesOf(stream: AsyncIterable<Buffer>): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined;
  let [head, open] = [Buffer.alloc(0), ''];
  let isAfterCr = false;
  for await (const chunk of stream) {
    const bytes = decoder ? chunk : (head = Buffer.concat([head, chunk]));
    if (!decoder && bytes.length < 2) continue;
    decoder ??= new TextDecoder(encodingOf(bytes));
    const text = decoder.decode(bytes, { stream: true });
    if (text === '') continue;
    const lines = (open + (isAfterCr ? text.replace(/^\n/, '') : text)).split(/\r\n?|\n/);
    isAfterCr = text.endsWith('\r');
    open = (lines.pop() ?? '').slice(0, MAX_LINE + 1);
    for (const line of lines) yield line.slice(0, MAX_LINE + 1);
  }
  const last = open + (decoder?.decode() ?? head.toString());
  if (last !== '') yield last;
}

function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || (first === 0 && second !== 0) ? 'utf-16be' : 'utf-8';
}
