import { parseBundle } from '../x509/bundle.ts';
import { parseCertificates } from '../x509/certificate.ts';
import { parseRevocationLists } from '../x509/crl.ts';
import { parsePrivateKey } from '../x509/private-key.ts';

export type Parsers = ReturnType<typeof createParsers>;

/** A parser for each part of an identity. Given the same bytes as the time before, each gives the same object. */
export function createParsers() {
  return {
    certificate: keepingLast(parseCertificates),
    key: keepingLast(parsePrivateKey),
    bundle: keepingLast(parseBundle),
    crl: keepingLast(parseRevocationLists),
  };
}

function keepingLast<T>(parse: (bytes: Buffer, name: string) => T): typeof parse {
  let last: { bytes: Buffer; parsed: T } | undefined;
  return (bytes, name) => {
    if (!last?.bytes.equals(bytes)) last = { bytes, parsed: parse(bytes, name) };
    return last.parsed;
  };
}
