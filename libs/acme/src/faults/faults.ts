import { codeOf, HandfastError, messageOf, printable } from '@handfast/base';

interface Facts {
  /** The ACME problem type without its URN prefix, such as `rateLimited`. */
  type?: string;
  status?: number;
  retryAt?: number;
  /** It may well be gone by the next attempt, and that attempt costs no rate limit. */
  passing?: boolean;
  cause?: unknown;
}

/** A failed dealing with the CA, with what the back-off needs to know. */
export class AcmeFault extends HandfastError {
  readonly type?: string;
  readonly status?: number;
  readonly retryAt?: number;
  readonly passing: boolean;

  constructor(code: string, problem: string, fix: string, facts: Facts = {}) {
    super(code, problem, fix, facts.cause === undefined ? undefined : { cause: facts.cause });
    this.type = facts.type;
    this.status = facts.status;
    this.retryAt = facts.retryAt;
    this.passing = facts.passing ?? false;
  }
}

interface Said extends Facts {
  detail: string;
  challenge?: string;
}

type Diagnosis = [applies: (said: Said) => boolean, code: string, fix: string];

const typed =
  (...types: string[]) =>
  ({ type = '' }: Said) =>
    types.includes(type);

const DIAGNOSES: Diagnosis[] = [
  [
    ({ type, status }) => type === 'rateLimited' || status === 429,
    'ACME_RATE_LIMITED',
    'Wait for the rate limit to pass. Keep the ACME state across restarts, and experiment on letsencrypt-staging.',
  ],
  [
    typed('caa'),
    'ACME_CAA',
    "Check the CAA records of the name and its parents: one must allow this CA (Let's Encrypt is letsencrypt.org).",
  ],
  [
    ({ challenge }) => challenge === 'dns-01',
    'ACME_DNS',
    'Check that the DNS hook puts the _acme-challenge TXT record on every authoritative server before it returns, or name those servers so that it is waited for.',
  ],
  [
    ({ type, detail, challenge }) =>
      type === 'dns' || (challenge !== undefined && /could not resolve|while resolving/i.test(detail)),
    'ACME_DNS',
    "Check the name's A and AAAA records in public DNS: each must lead to this server.",
  ],
  [
    ({ challenge }) => challenge === 'http-01',
    'ACME_CHALLENGE',
    "Check that every A and AAAA record in DNS leads to this server, and that port 80 is open to the internet and reaches this server's HTTP port.",
  ],
  [
    ({ challenge }) => challenge === 'tls-alpn-01',
    'ACME_CHALLENGE',
    'Check that every A and AAAA record in DNS leads to this server, and that port 443 reaches it with no proxy or CDN ending TLS on the way.',
  ],
  [
    ({ type, status = 0 }) => status >= 500 || type === 'badNonce' || type === 'serverInternal',
    'ACME_UNREACHABLE',
    "Check the CA's status page.",
  ],
  [
    ({ type, detail }) => type === 'externalAccountRequired' || /external account/i.test(detail),
    'ACME_REFUSED',
    "Give the external account's key ID and HMAC key, as shown on the CA's account page.",
  ],
  [typed('invalidProfile'), 'ACME_REFUSED', "Choose a profile that the CA's directory lists, or none."],
  [typed('invalidContact', 'unsupportedContact'), 'ACME_REFUSED', 'Give another e-mail address, or none.'],
  [
    typed('rejectedIdentifier', 'unsupportedIdentifier'),
    'ACME_REFUSED',
    'Remove the name that this CA will not certify.',
  ],
  [({ type }) => type === undefined, 'ACME_REFUSED', "Check that the URL is that of the CA's ACME directory."],
];

/** Turns a problem document (RFC 8555, section 6.7) into what the CA said and what to check. */
export function refusal(lead: string, document: unknown, facts: Facts & { challenge?: string } = {}): AcmeFault {
  const { subproblems } = (document ?? {}) as { subproblems?: unknown };
  const parts = [document, ...(Array.isArray(subproblems) ? (subproblems as unknown[]) : [])]
    .slice(0, 6)
    .map(readProblem);
  const type = parts.map((part) => part.type).find((name) => name !== 'compound');
  const detail = parts.flatMap((part) => part.detail ?? []).join('; ');
  const said = { ...facts, type, detail };
  const [, code = 'ACME_REFUSED', fix = "Mend what the CA's message names."] =
    DIAGNOSES.find(([applies]) => applies(said)) ?? [];
  const passing =
    code === 'ACME_UNREACHABLE' || type === 'orderNotReady' || (facts.status === 429 && facts.retryAt !== undefined);
  const label = type ?? (facts.status ? `HTTP ${facts.status}` : 'no reason given');
  return new AcmeFault(code, `${lead} (${label})${detail && `: "${detail}"`}`, fix, { ...said, passing });
}

/** The CA answered, but not as the protocol says. */
export function misbehaved(what: string, cause?: unknown): AcmeFault {
  return new AcmeFault(
    'ACME_PROTOCOL',
    `The CA's answer cannot be used: ${what}`,
    "Check that the URL is that of the CA's ACME directory, and that nothing on the way rewrites its answers.",
    { cause },
  );
}

export function asFault(error: unknown): AcmeFault {
  if (error instanceof AcmeFault) return error;
  if (error instanceof HandfastError) return new AcmeFault(error.code, error.problem, error.fix);
  return misbehaved(reasonOf(error), error);
}

export function reasonOf(error: unknown): string {
  // A connection that failed on several addresses has a code but no message.
  return printable(messageOf(error) || codeOf(error));
}

function readProblem(document: unknown): { type?: string; detail?: string } {
  const { type, detail } = (document ?? {}) as { type?: unknown; detail?: unknown };
  return {
    type: typeof type === 'string' ? printable(type.replace('urn:ietf:params:acme:error:', '')) : undefined,
    detail: typeof detail === 'string' ? printable(detail, 600) : undefined,
  };
}
