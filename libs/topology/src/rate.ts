/** How often one caller may call one replica. */
export interface Rate {
  /** As mesh.yaml has it. */
  readonly text: string;
  readonly perSecond: number;
}

interface BadRate {
  /** Follows the quoted text in a sentence. */
  readonly problem: string;
  readonly fix: string;
}

/** The key of the rate of each caller that is not named. */
export const OTHER_CALLERS = '*';

const MAX_LENGTH = 40;
const [MIN_PER_SECOND, MAX_PER_SECOND] = [1 / 3600, 1_000_000];
const UNITS: readonly (readonly [spelling: RegExp, seconds: number])[] = [
  [/^(s|secs?|seconds?)$/, 1],
  [/^(m|mins?|minutes?)$/, 60],
  [/^(h|hrs?|hours?)$/, 3600],
];
const FORM = 'Write a number of calls and a unit (s, m or h), as in 200/s or 600/m.';
const RANGE = 'Give between 1/h and 1000000/s. For no limit, leave the entry out.';

/** Reads `200/s`, and its likes: `200 per second`, `200 req/s`, `200rps`, `0.5/s`, `100/10s`. */
export function parseRate(text: string): Rate | BadRate {
  if (text.length > MAX_LENGTH) return { problem: 'is too long for a rate', fix: FORM };
  const plain = text
    .toLowerCase()
    .replace(/\s+/g, ' ')
    .replace(/(?<=\d)[ _](?=\d{3}(?!\d))/g, '')
    .replace(/ ?[qr]p([smh])$/, '/$1')
    .replace(/ ?(r|reqs?|requests?|calls?)? ?(\/|per )/, '/');
  // Inside braces, YAML ends the value at the comma of 1,000/s.
  if (/^\d+$/.test(plain)) return { problem: 'has no unit', fix: `${FORM} Put no comma in the number.` };
  if (/^-?\d+,\d|^[1-9]\d{0,2}\.\d{3}[./]/.test(plain)) {
    return {
      problem: 'has a mark that could stand for thousands or for a fraction',
      fix: 'Write a whole number without it, as in 1500/s or 90/m.',
    };
  }
  const [, calls, periods = '1', unit] = /^(-?\d*\.?\d+)\/ ?([1-9]\d*)? ?([a-z]+)$/.exec(plain) ?? [];
  if (calls === undefined || unit === undefined)
    return { problem: 'is not a rate', fix: `${FORM} For no limit, leave the entry out.` };
  const [, seconds] = UNITS.find(([spelling]) => spelling.test(unit)) ?? [];
  if (seconds === undefined) return { problem: `has the unknown unit "${unit}"`, fix: FORM };

  const perSecond = Number(calls) / (Number(periods) * seconds);
  if (perSecond <= 0)
    return { problem: 'allows no call', fix: `To shut a caller out, remove its rules under \`allow\`. ${RANGE}` };
  if (perSecond < MIN_PER_SECOND) return { problem: 'is too low a rate', fix: RANGE };
  if (perSecond > MAX_PER_SECOND) return { problem: 'is too high a rate', fix: RANGE };
  return { text, perSecond };
}
