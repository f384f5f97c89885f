import type { Service } from './topology.ts';

/** Each is something that one router or proxy reads differently from another. */
const AMBIGUITIES: readonly (readonly [RegExp, string])[] = [
  [/^(?!\/)/, 'does not start with a slash'],
  [/[^\x21-\x7e]/, 'has a space, a control character or unencoded non-ASCII text'],
  [/\/\//, 'has an empty segment'],
  [/\/\.\.?(\/|$)/, 'has a . or .. segment'],
  [/[\\;#]/, 'has a backslash, a semicolon or a #'],
  [/%5c/i, 'has an encoded backslash'],
  [/%([01][0-9a-f]|7f)/i, 'has an encoded control character'],
  [/%(2[de]|3[0-9]|[46][1-9a-f]|[57][0-9a]|5f|7e)/i, 'encodes a character that needs no encoding'],
];

/** What `encodedSlashes` lets stand inside a segment. */
const NESTED_ESCAPE = /%2f|%25[0-9a-f]{2}/i;
/** Each decoding is one more pass over the segment. */
const MAX_DECODINGS = 8;

/** The path of a request target: all before the query. */
export function pathIn(target: string): string {
  const query = target.indexOf('?');
  return query < 0 ? target : target.slice(0, query);
}

/** What lets this path be read in two ways, if anything does. */
export function ambiguityIn(path: string, { encodedSlashes }: Pick<Service, 'encodedSlashes'>): string | undefined {
  if (/^(?:\/[\w~-][\w.~-]*)*\/?$/.test(path) && path !== '') return undefined;
  const found = AMBIGUITIES.find(([pattern]) => pattern.test(path));
  if (found) return found[1];
  try {
    decodeURIComponent(path);
  } catch {
    return 'has a percent escape that is not UTF-8';
  }
  if (!NESTED_ESCAPE.test(path)) return undefined;
  if (!encodedSlashes) return /%2f/i.test(path) ? 'has an encoded slash' : 'is encoded twice';
  return path
    .split('/')
    .filter((segment) => NESTED_ESCAPE.test(segment))
    .map(hiddenIn)
    .find((ambiguity) => ambiguity !== undefined);
}

/** For a path that was refused: how to let it in, if `encodedSlashes` would. */
export function encodedSlashesFix(path: string, { name }: Pick<Service, 'name'>): string | undefined {
  if (ambiguityIn(path, { encodedSlashes: true }) !== undefined) return undefined;
  return `To let %2F and %25 stand inside a segment, set \`encodedSlashes: true\` under services.${name} in mesh.yaml.`;
}

/** A handler may pass what it has decoded to a file system, or to another server that decodes it again. */
function hiddenIn(segment: string): string | undefined {
  let text = segment;
  for (let decodings = 0; /%[0-9a-f]{2}/i.test(text); decodings++) {
    if (decodings === MAX_DECODINGS) return `is encoded more than ${MAX_DECODINGS} times`;
    // Byte by byte, since a lenient decoder carries on past a bad escape. URL parsers drop tabs and line breaks
    // wherever they are, which can join the halves of an escape.
    text = text
      .replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)))
      .replace(/[\t\n\r]/g, '');
  }
  // They also trim spaces and control characters.
  const hasDots = text.split(/[/\\;?#]/).some((piece) => /^[^!-\xff]*\.\.?[^!-\xff]*$/.test(piece));
  return hasDots ? 'has a . or .. segment once it is decoded' : undefined;
}

/** An unambiguous path, with its escapes in one spelling. */
export function canonicalPath(path: string): string {
  return path.includes('%') ? path.replace(/%../g, (escape) => escape.toUpperCase()) : path;
}

/** The segments of an unambiguous path. A trailing slash gives a last, empty one. */
export function segmentsOf(path: string): string[] {
  return canonicalPath(path).slice(1).split('/');
}
