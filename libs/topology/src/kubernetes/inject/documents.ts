import { isUtf8 } from 'node:buffer';
import { isDeepStrictEqual } from 'node:util';
import { decodeText, HandfastError, MIB } from '@handfast/base';
import { type Document, isMap, isScalar, parseDocument, Scalar, visit } from 'yaml';
import { tooDeepAt } from '../../yaml-value.ts';
import { expandAliases, MAX_DEPTH } from './aliases.ts';
import { Field, type Source } from './field.ts';

/** The parser takes seconds for this much, and the API server takes no object that is larger. */
const MAX_DOCUMENT = 3 * MIB;
/** No scalar is interpreted, so `0440` and `on` are written back as they were typed. */
const AS_TYPED = { schema: 'failsafe', uniqueKeys: false, prettyErrors: false, logLevel: 'error' } as const;
/** What stands between documents. A `---` may also have the start of its document beside it. */
const BOUNDARY = /((?<![^\n])(?:(?:---|\.\.\.)(?:[ \t]+#[^\n]*|[ \t]*)|%(?:YAML|TAG) [^\n]*)(?:\n|$)|(?<![^\n])--- )/;
/** Our writer leaves these bare. kubectl reads YAML 1.1, and takes them for line breaks or refuses them. */
const UNPRINTABLE = /[\u007f-\u009f\u2028\u2029\ufeff\ufffe\uffff]/g;

export interface Editor {
  /** Whether the document may need a change. One that cannot is not even parsed. */
  wants(text: string): boolean;
  edit(root: Field): void;
}

/** Runs the editor over a stream of YAML or JSON documents. One that it does not change keeps its text. */
export function editDocuments(bytes: Buffer, fileName: string, editor: Editor): string {
  let line = 1;
  const parts = textOf(bytes, fileName)
    .split(BOUNDARY)
    .map((part, index) => {
      const firstLine = line;
      line += linesIn(part);
      const placeOf = (offset: number) => `${fileName}:${firstLine + linesIn(part.slice(0, offset))}`;
      const isDocument = index % 2 === 0 && /^[ \t]*[^\s#]/m.test(part);
      return isDocument && editor.wants(part) ? editDocument(part, placeOf, editor) : part;
    });
  return parts.join('');
}

function textOf(bytes: Buffer, fileName: string): string {
  const text = decodeText(bytes);
  const isUtf16 = bytes.subarray(0, 4).includes(0) || (bytes[0] ?? 0) >= 0xfe;
  if (text.includes('\0') || !(isUtf16 || isUtf8(bytes)))
    throw new HandfastError('FILE_INVALID', `${fileName} is neither UTF-8 nor UTF-16 text`, 'Save it as UTF-8.');
  // Files that were joined by `cat` each bring their byte order mark.
  return text.replaceAll('\n\uFEFF', '\n');
}

function linesIn(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  return count;
}

function editDocument(text: string, placeOf: Source['placeOf'], editor: Editor): string {
  const fail = (offset: number | undefined, problem: string, fix: string): never => {
    throw new HandfastError('FILE_INVALID', `${placeOf(offset ?? 0)}: ${problem}`, fix);
  };
  if (text.length > MAX_DOCUMENT) {
    const problem = `${placeOf(0)}: this document is longer than the limit of ${MAX_DOCUMENT / MIB} MiB`;
    throw new HandfastError('FILE_TOO_LARGE', problem, 'Give each object a document of its own, in place of a List.');
  }
  const deepAt = tooDeepAt(text, MAX_DEPTH);
  if (deepAt !== undefined) fail(deepAt, `nesting goes deeper than ${MAX_DEPTH} levels`, 'Check the brackets.');
  const document = parseDocument(text, AS_TYPED);
  // The parser's own message may quote the text, which may be a Secret's.
  for (const { code, pos } of document.errors) {
    const fix = 'Check the indentation, quotes and brackets. Render templates first, and put --- between objects.';
    fail(pos[0], `this is not valid YAML or JSON (${code.toLowerCase().replaceAll('_', ' ')})`, fix);
  }
  const { contents } = document;
  expandAliases(contents, (node, problem) => fail(node.range?.[0], problem, 'Write the value out in full.'));
  const [, second] = isMap(contents) ? contents.items.filter(({ key }) => isScalar(key) && key.value === 'kind') : [];
  if (second) fail(second.key.range[0], 'a second `kind` stands in one document', 'Put a line of --- between objects.');

  const source: Source = { isJson: isJson(text), isChanged: false, placeOf };
  editor.edit(new Field(source, contents, undefined, 'the document'));
  if (!source.isChanged) return text;

  const edited = source.isJson ? asJson(document) : asYaml(document, text);
  const again = parseDocument(edited, AS_TYPED);
  if (again.errors.length > 0 || !isDeepStrictEqual(again.toJS(), document.toJS()))
    fail(0, 'this document would not be the same once written again', 'Write its long strings in double quotes.');
  return withEscapes(edited, again);
}

function withEscapes(text: string, parsed: Document): string {
  const escape = (character: string) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  let [escaped, done] = ['', 0];
  visit(parsed, {
    Scalar(_, { type, range }) {
      if (type !== Scalar.QUOTE_DOUBLE || !range) return;
      escaped += text.slice(done, range[0]) + text.slice(range[0], range[1]).replace(UNPRINTABLE, escape);
      done = range[1];
    },
  });
  return escaped + text.slice(done);
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

const asJson = (document: Document) =>
  document.toString({ collectionStyle: 'flow', doubleQuotedAsJSON: true, lineWidth: 1, minContentWidth: 0 });

function asYaml(document: Document, before: string): string {
  const indentSeq = !/^( *)containers: *\n\1- /m.test(before);
  return document.toString({ lineWidth: 0, indentSeq, flowCollectionPadding: before.includes('{ ') });
}
