import { describeTime, HandfastError, printable } from '@handfast/base';
import { textAround } from './pem.ts';
import { trustDomainOf } from './spiffe-id.ts';

/**
 * A revocation that needs no CA's key. It stands in ca.crt as explanatory text (RFC 7468), which other parsers pass over,
 * and is believed for the same reason as the roots beside it.
 */
export interface RevokedId {
  readonly id: string;
  /** When the ID was revoked altogether, if it is. */
  readonly since?: number | undefined;
  /** Certificates that start before this time are revoked, and stay so once the ID is admitted again. */
  readonly before?: number | undefined;
}

const MAX_REVOKED_LINES = 4096;
/** The marker counts wherever it stands, so that no indenting, folding or joining of lines hides it. */
const LINE = /handfast-revoked(?:\s+v1\s+(\S{1,2048})\s+(since|before)\s+(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ)(?!\S))?/gi;
const MAX_LINE_LENGTH = 2200;

/** Reads all that it can, even of a damaged file. A line that it does not understand revokes the IDs in it altogether. */
export function revokedIdsIn(bytes: Buffer, name: string): { ids: RevokedId[]; fault: HandfastError | undefined } {
  const text = textAround(bytes).replace(/\\[rn]/g, '\n');
  const ids = new Map<string, RevokedId>();
  const add = (id: string, field: 'since' | 'before', time: number) =>
    ids.set(id, { ...ids.get(id), id, [field]: Math.max(time, ids.get(id)?.[field] ?? time) });
  let fault: HandfastError | undefined;
  let count = 0;
  for (const { 1: id = '', 2: word = '', 3: date = '', index } of text.matchAll(LINE)) {
    if (++count > MAX_REVOKED_LINES) return { ids: [...ids.values()], fault: tooMany(name) };
    const time = Date.parse(date);
    if (trustDomainOf(id) !== undefined && !Number.isNaN(time) && describeTime(time) === date) {
      add(id, word.toLowerCase() === 'since' ? 'since' : 'before', time);
      continue;
    }
    const [line = ''] = text.slice(index, index + MAX_LINE_LENGTH).split('\n', 1);
    for (const named of line.match(/spiffe:\/\/[\w./-]+/g) ?? []) add(named, 'since', 0);
    fault ??= notUnderstood(name, line);
  }
  return { ids: [...ids.values()], fault };
}

export function revokedIdsToText(ids: readonly RevokedId[]): string {
  const line = (entry: RevokedId, word: 'since' | 'before') => {
    const time = entry[word];
    return time === undefined ? '' : `handfast-revoked v1 ${entry.id} ${word} ${describeTime(time)}\n`;
  };
  return ids.map((entry) => line(entry, 'since') + line(entry, 'before')).join('');
}

function notUnderstood(name: string, line: string): HandfastError {
  const isNewer = /^\S+\s+v(?!1\b)\d+\b/.test(line);
  return new HandfastError(
    'FILE_INVALID',
    `${name} holds a ${isNewer ? 'revocation in a newer format' : 'damaged revocation'}: "${printable(line, 200)}"`,
    isNewer
      ? 'Upgrade Handfast here.'
      : 'Write it as: handfast-revoked v1 <SPIFFE ID> since|before <time, such as 2030-01-31T12:00:00Z>',
  );
}

function tooMany(name: string): HandfastError {
  const problem = `${name} holds more than ${MAX_REVOKED_LINES} revocations`;
  return new HandfastError('FILE_TOO_LARGE', problem, 'Keep only those of certificates that have not expired.');
}
