import { printable } from '@handfast/base';
import { keyToPem, newKey } from '@handfast/certs/x509';
import { type Client, crypto, type Order } from 'acme-client';
import { authorize, type BeforeValidation, failedValidation, readAuthorizations } from '../challenges/authorize.ts';
import { AcmeFault, misbehaved, refusal } from '../faults/faults.ts';
import { signIn } from '../protocol/account.ts';
import type { CaSession } from '../protocol/ca-session.ts';
import { acceptChain, type Issued } from '../state/issued.ts';

interface Placed {
  order: Order;
  key: string;
}

/** Takes an order from wherever it stands to a certificate (RFC 8555, section 7.4). */
export async function obtainCertificate(session: CaSession, beforeValidation: BeforeValidation): Promise<Issued> {
  const { ca, settings } = session;
  const client = await signIn(session);
  const { key, order: placed } = (await resume(session, client)) ?? (await place(session, client));
  const refresh = () => client.getOrder(placed);

  let order = placed;
  if (order.status === 'pending') {
    await authorize(session, client, order, beforeValidation);
    order = await ca.poll(['pending'], refresh);
  }
  if (order.status === 'ready') {
    const [, csr] = await crypto.createCsr({ altNames: [...settings.domains] }, key);
    order = await ca.call(() => client.finalizeOrder(placed, csr));
  }
  if (order.status === 'processing') order = await ca.poll(['processing'], refresh);
  if (order.status === 'invalid') throw refusal('The CA gave up the order', order.error);
  if (order.status !== 'valid') throw misbehaved(`the order's status is "${printable(String(order.status))}"`);
  await session.save({ order: { ...session.entry().order, url: placed.url, key, answers: [], issued: true } });
  return acceptChain(await ca.call(() => client.getCertificate(order)), key, settings.domains, Date.now());
}

async function resume(session: CaSession, client: Client): Promise<Placed | undefined> {
  const pending = session.entry().order;
  if (!pending) return undefined;
  let order: Order;
  try {
    order = await session.ca.call(() => client.getOrder({ url: pending.url } as Order));
  } catch (error) {
    if (isAboutTheRequest(error)) return undefined;
    throw error;
  }
  if (order.status !== 'invalid') {
    session.settings.log.info({ domains: session.settings.domains, order: order.url }, 'Resuming an unfinished order');
    return { order, key: pending.key };
  }
  // A validation that failed while nobody was looking counted against the limit all the same.
  const authorizations = await readAuthorizations(session, client, order).catch(() => []);
  const failed = authorizations.find(({ status }) => status === 'invalid');
  if (failed) throw failedValidation(failed, session.settings.challenge);
  return undefined;
}

async function place(session: CaSession, client: Client): Promise<Placed> {
  const { ca, settings } = session;
  const { domains, profile, challenge, log } = settings;
  const identifiers = domains.map((value) => ({ type: 'dns', value }));
  const create = (replaces?: string) => {
    const request = { identifiers, profile, replaces };
    return ca.call(() => client.createOrder(request));
  };
  const replaces = (await ca.renewalInfoUrl()) && session.entry().current?.certificate.id;
  const key = keyToPem(newKey());
  const order = await create(replaces).catch((error: unknown) => {
    // CAs refuse `replaces` in many ways (already replaced, unknown, another account's), and none may stop a renewal.
    if (!replaces || !(isAboutTheRequest(error) || (error instanceof AcmeFault && error.status === 500))) throw error;
    return create();
  });
  await session.save({ order: { url: order.url, key, answers: [] } });
  log.info({ domains, challenge, order: order.url }, 'Placed an order');
  return { order, key };
}

function isAboutTheRequest(error: unknown): boolean {
  return error instanceof AcmeFault && error.status !== undefined && error.status < 500 && error.status !== 429;
}
