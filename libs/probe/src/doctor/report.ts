import type { Finding } from '../finding.ts';

export interface DoctorReport {
  /** No finding is an error. */
  readonly ok: boolean;
  /** Those of the first attempt that failed, or else of the slowest. */
  readonly phases: readonly Phase[];
  /** Of all attempts, root cause first. */
  readonly findings: readonly Finding[];
  /** One for each address of each replica. */
  readonly attempts: readonly Attempt[];
  /** The service whose identity was shown. */
  readonly as?: string | undefined;
  /** What cannot be examined from this machine. For people: its wording may change. */
  readonly unexamined: readonly string[];
}

export interface Attempt {
  readonly address: string;
  readonly ok: boolean;
  readonly phases: readonly Phase[];
  readonly tls?: TlsFacts | undefined;
  readonly findings: readonly Finding[];
}

export interface Phase {
  /** `wait` is time spent listening for a refusal, where no request may be sent. */
  readonly name: 'dns' | 'tcp' | 'tls' | 'identity' | 'request' | 'wait';
  readonly ms: number;
  readonly ok: boolean;
  /** For people. Its wording may change. */
  readonly detail: string;
}

export interface TlsFacts {
  readonly version: string;
  readonly cipher: string;
  readonly keyExchange: string | undefined;
  readonly alpn: string | undefined;
  readonly wantsCertificate: boolean;
  /** Leaf first. */
  readonly chain: readonly {
    readonly subject: string;
    readonly issuer: string;
    readonly names: string;
    readonly serial: string;
    readonly fingerprint: string;
    readonly notBefore: string;
    readonly notAfter: string;
  }[];
}
