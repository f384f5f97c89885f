/** Each is something that one router or proxy reads differently from another. */
const AMBIGUITIES: readonly (readonly [RegExp, string])[] = [
  [/^(?!\/)/, 'does not start with a slash'],
  [/[^\x21-\x7e]/, 'has a space, a control character or unencoded non-ASCII text'],
  [/\/\//, 'has an empty segment'],
  [/\/\.\.?(\/|$)/, 'has a . or .. segment'],
  [/[\\;#]/, 'has a backslash, a semicolon or a #'],
  [/%(2f|5c)/i, 'has an encoded slash'],
  [/%([01][0-9a-f]|7f)/i, 'has an encoded control character'],
  [/%(2[de]|3[0-9]|[46][1-9a-f]|[57][0-9a]|5f|7e)/i, 'encodes a character that needs no encoding'],
  [/%25[0-9a-f]{2}/i, 'is encoded twice'],
];

/** The path of a request target: all before the query. */
export function pathIn(target: string): string {
  const query = target.indexOf('?');
  return query < 0 ? target : target.slice(0, query);
}

/** What lets this path be read in two ways, if anything does. */
export function ambiguityIn(path: string): string | undefined {
  if (/^(\/[\w~-][\w.~-]*)*\/?$/.test(path) && path !== '') return undefined;
  const found = AMBIGUITIES.find(([pattern]) => pattern.test(path));
  if (found) return found[1];
  try {
    decodeURIComponent(path);
    return undefined;
  } catch {
    return 'has a percent escape that is not UTF-8';
  }
}

/** The segments of an unambiguous path. A trailing slash gives a last, empty one. */
export function segmentsOf(path: string): string[] {
  const canonical = path.includes('%') ? path.replace(/%../g, (escape) => escape.toUpperCase()) : path;
  return canonical.slice(1).split('/');
}
