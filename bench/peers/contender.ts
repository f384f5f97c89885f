import { readFileSync } from 'node:fs';

export const TEXT = 'x'.repeat(100);

/** Makes one call, and gives the text of the reply. */
export type Call = (done: (error: Error | null, text?: string) => void) => void;

/** One way for the service `web` to call the service `api`. Each side runs in a process of its own. */
export interface Contender {
  serve(port: number): Promise<unknown>;
  /** Only those that meet a sick replica heed `deadlineMs`. */
  connect(port: number, deadlineMs?: number): Promise<Call> | Call;
}

/** The same files that the mesh uses, read once. */
export function filesOf(service: string): Record<'ca' | 'key' | 'cert', Buffer> {
  const read = (name: string) => readFileSync(`${process.env['HANDFAST_CERTS']}/${service}/${name}`);
  return { ca: read('ca.crt'), key: read('tls.key'), cert: read('tls.crt') };
}
