// Revokes the gateway's public certificate. Run it with the gateway's variables, and optionally a reason.
import { readSettings, reasonOf } from '@handfast/shop';
import { revokeAcme } from 'handfast/certs';
import { readAcmeSettings } from './acme-settings.ts';
import { openAcmeStore } from './acme-store.ts';

const say = (_fields: object, message: string) => void process.stderr.write(`${message}\n`);
const logger = { debug: say, info: say, warn: say, error: say };

try {
  const options = readAcmeSettings();
  if (!options) throw new Error("SHOP_ACME_DOMAINS is not set. Run this with the gateway's variables.");
  const shared = await openAcmeStore(readSettings(), logger);
  const reason = process.argv[2] as Parameters<typeof revokeAcme>[1];
  const serial = await revokeAcme({ ...options, store: shared.store, logger }, reason).finally(() => shared.close?.());
  process.stdout.write(`✓ Revoked ${serial}. Running gateways replace it within a minute.\n`);
} catch (error) {
  process.stderr.write(`✗ ${reasonOf(error)}\n`);
  process.exitCode = 1;
}
