import { randomUUID } from 'node:crypto';

const crlf = (text: string) => text.replace(/\r?\n|\r/g, '\r\n');
const quoted = (text: string) => `"${text.replace(/[\r\n"]/g, encodeURIComponent)}"`;

/**
 * A form as the HTML standard encodes it, with its files unread. Node's own encoder gives a stream that can be read only
 * once, and keeps its length to itself.
 */
export function multipartOf(form: FormData): { contentType: string; parts: (Uint8Array | Blob)[] } {
  const boundary = `----handfast-${randomUUID()}`;
  const parts = [...form].flatMap(([name, value]) => {
    const head = `--${boundary}\r\nContent-Disposition: form-data; name=${quoted(crlf(name))}`;
    if (typeof value === 'string') return [Buffer.from(`${head}\r\n\r\n${crlf(value)}\r\n`)];
    const file = value.name ? `; filename=${quoted(value.name)}` : '';
    const type = value.type.replace(/[\r\n]/g, '') || 'application/octet-stream';
    return [Buffer.from(`${head}${file}\r\nContent-Type: ${type}\r\n\r\n`), value, Buffer.from('\r\n')];
  });
  return {
    contentType: `multipart/form-data; boundary=${boundary}`,
    parts: [...parts, Buffer.from(`--${boundary}--\r\n`)],
  };
}
