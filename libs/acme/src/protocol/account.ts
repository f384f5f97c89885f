import { keyToPem, newKey } from '@handfast/certs/x509';
import type { Client } from 'acme-client';
import { AcmeFault } from '../faults/faults.ts';
import type { CaSession } from './ca-session.ts';

/** A client for the stored account, which is registered first if there is none or the CA has forgotten it. */
export async function signIn({ settings, lease, ca }: CaSession): Promise<Client> {
  const { email, directory, log } = settings;
  const contact = email === undefined ? [] : [`mailto:${email}`];
  const known = lease.state.account;
  if (known?.url) {
    const client = await ca.client(known);
    try {
      await ca.call(() => client.updateAccount(known.email === email ? {} : { contact }));
      if (known.email !== email) await lease.update((state) => ({ ...state, account: { ...known, email } }));
      return client;
    } catch (error) {
      if (!(error instanceof AcmeFault && error.type === 'accountDoesNotExist')) throw error;
    }
  }

  // The key is saved first: registering it twice gives the same account, so a crash here makes no second one.
  const key = known?.key ?? keyToPem(newKey());
  await lease.update((state) => ({ ...state, account: { key } }));
  const client = await ca.client({ key });
  // For a key that the CA knows, acme-client repeats this as an update, which is refused as empty without `contact`.
  await ca.call(() => client.createAccount({ termsOfServiceAgreed: true, contact }));
  const url = client.getAccountUrl();
  await lease.update((state) => ({ ...state, account: { key, url, email } }));
  log.info({ directory, account: url }, 'Registered an ACME account');
  return client;
}
