import type { OutgoingHttpHeaders } from 'node:http2';
import { HandfastError } from '@handfast/base';

/** nghttp2 can neither send more in one block nor read a longer value, and closes the whole connection instead. */
export const METADATA_BYTES = 65_535;
/** What HTTP/2 counts for each entry, beside its name and value. */
const ENTRY_BYTES = 32;
/** So many that only the size is ever the limit. Node's default is 128. */
export const METADATA_ENTRIES = Math.ceil(METADATA_BYTES / ENTRY_BYTES);

export function metadataFault(headers: OutgoingHttpHeaders, limit = METADATA_BYTES): HandfastError | undefined {
  let bytes = 0;
  for (const name in headers) {
    const values = headers[name] ?? [];
    for (const value of Array.isArray(values) ? values : [values])
      bytes += ENTRY_BYTES + name.length + String(value).length;
  }
  if (bytes <= limit) return undefined;
  return new HandfastError(
    'HEADERS_TOO_LARGE',
    `The metadata has ${bytes} bytes, and the limit is ${limit}`,
    'Put large values in the message.',
  );
}
