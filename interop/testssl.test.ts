import { start } from '@handfast/mesh-fixtures/processes';
import { expect, test } from '@jest/globals';

// testssl.sh also tries localhost:4433 and a DNS name of its own. In here there is nothing but loopback and the gateway.
const ISOLATED = '--map-root-user --net --pid --fork --kill-child --mount-proc'.split(' ');

/** A development certificate lasts a day, and has no address at which to ask about revocation. */
const OF_THE_DEVELOPMENT_CA = ['cert_expirationStatus', 'cert_notAfter', 'cert_revocation'];

/**
 * It warns of a check that it could not make. Debian's OpenSSL has no GOST engine. The look at resumption, which grades
 * nothing, hangs up without waiting for the ticket that TLS 1.3 sends after the handshake.
 */
const isOwnTrouble = ({ id, severity }) => severity === 'WARN' && /^(engine_problem|sessionresumption_)/.test(id);

test('testssl.sh finds nothing of medium or worse on the gateway, the development CA aside', async () => {
  const script = [process.execPath, '--import', 'tsx', 'interop/fixtures/scanned-gateway.ts'];
  const { status, stdout, stderr } = await start('unshare', [...ISOLATED, ...script]).ended;
  if (status !== 0) throw new Error(stderr);

  const findings = JSON.parse(stdout);
  const grave = findings.filter((each) => !/^(OK|INFO|LOW)$/.test(each.severity) && !isOwnTrouble(each));
  expect(grave.filter(({ id }) => !OF_THE_DEVELOPMENT_CA.includes(id))).toEqual([]);

  const passed = findings.filter(({ severity }) => severity === 'OK').map(({ id }) => id);
  const oneOfEachPart = 'TLS1_3 cipherlist_STRONG PFS cipher_order cert_chain_of_trust Content-Security-Policy RC4';
  expect(passed).toEqual(expect.arrayContaining(oneOfEachPart.split(' ')));
}, 600_000);
