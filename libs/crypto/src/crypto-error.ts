/** Says what is wrong and what to do. It never has a cause: parsers quote their input, and here that is key material. */
export class CryptoError extends Error {
  override readonly name = 'CryptoError';
  readonly code: 'KEYRING_INVALID' | 'KEY_MISSING' | 'KEY_UNSUITABLE' | 'DECRYPTION_FAILED';
  readonly problem: string;
  readonly fix: string;

  constructor(code: CryptoError['code'], problem: string, fix: string) {
    super(`${problem} ${fix}`);
    this.code = code;
    this.problem = problem;
    this.fix = fix;
  }
}
