import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { sectionOn } from './troubleshooting.ts';

/** Constants that look like codes, and are variables or the words of Node, OpenSSL, gRPC or another library. */
const NOT_OURS = new RegExp(
  [
    '^(HANDFAST|SHOP|KUBERNETES|OTEL|UV|NODE|ERR|UND_ERR|HPE|SQLITE|UNABLE_TO)_',
    '_URL$|SELF_SIGNED|^TLS_.*_SHA',
    '^(SPIFFE_ENDPOINT_SOCKET|ABORT_ERR|MULTIPLE_DOCS|NO_SIDE_EFFECTS|DATA_LOSS|DEADLINE_EXCEEDED|PERMISSION_DENIED)$',
    '^(SERVICE_UNKNOWN|SDK_DISABLED|TRACES_EXPORTER|CERT_HAS_EXPIRED|CERT_SIGNATURE_FAILURE|INVALID_PURPOSE|WRONG_VERSION_NUMBER)$',
  ].join('|'),
);

/** A code of several words counts wherever it stands, tables included. A single word counts where a fault is made. */
function codesIn(source) {
  const found = source.matchAll(/'([A-Z][A-Z0-9]*(?:_[A-Z0-9]+)+)'|(?:Error|Fault|finding)\(\s*'([A-Z]+)'/g);
  return [...found].map(([, long, short]) => long ?? short).filter((code) => !NOT_OURS.test(code));
}

test('every code has one section in the troubleshooting page, and every section has its code', () => {
  const sources = readdirSync('libs').flatMap((lib) =>
    readdirSync(`libs/${lib}/src`, { recursive: true, encoding: 'utf8' })
      .filter((path) => path.endsWith('.ts') && !/\.test\.ts$|fixtures|generated/.test(path))
      .map((path) => readFileSync(`libs/${lib}/src/${path}`, 'utf8')),
  );
  const sections = [...readFileSync('docs/troubleshooting.md', 'utf8').matchAll(/^### (\w+)\n\n[^#]/gm)];
  expect(sections.map(([, code]) => code).toSorted()).toEqual([...new Set(sources.flatMap(codesIn))].toSorted());
});

test('a message points to the anchor of its section', () => {
  expect(sectionOn('CERT_EXPIRED')).toBe('docs/troubleshooting.md#cert_expired');
});
