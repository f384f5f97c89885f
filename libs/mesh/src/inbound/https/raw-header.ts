/**
 * A header's values, joined by commas. `name` is in lower case. Node builds `request.headers` only when that is first
 * read, which many handlers never do.
 */
export function rawHeader(rawHeaders: readonly string[], name: string): string | undefined {
  let found: string | undefined;
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const each = rawHeaders[at];
    if (each?.length === name.length && (each === name || each.toLowerCase() === name))
      found = found === undefined ? rawHeaders[at + 1] : `${found}, ${rawHeaders[at + 1]}`;
  }
  return found;
}
