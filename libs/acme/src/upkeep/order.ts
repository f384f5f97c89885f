import { printable } from '@handfast/base';
import { keyToPem, newKey } from '@handfast/certs/x509';
import { type Client, crypto, type Order } from 'acme-client';
import { authorize, failedValidation, readAuthorizations } from '../challenges/authorize.ts';
import { AcmeFault, misbehaved, refusal } from '../faults/faults.ts';
import { signIn } from '../protocol/account.ts';
import type { Turn } from '../protocol/ca-session.ts';
import { acceptChain, type Issued } from '../state/issued.ts';

interface Placed {
  order: Order;
  key: string;
}

/** Takes an order from wherever it stands to a certificate (RFC 8555, section 7.4). */
export async function obtainCertificate(turn: Turn): Promise<Issued> {
  const { authority, settings } = turn;
  const client = await signIn(turn);
  const { key, order: placed } = (await resume(turn, client)) ?? (await place(turn, client));
  const refresh = () => client.getOrder(placed);

  let order = placed;
  if (order.status === 'pending') {
    await authorize(turn, client, order);
    order = await authority.poll(['pending'], refresh);
  }
  if (order.status === 'ready') {
    const [, csr] = await crypto.createCsr({ altNames: [...settings.domains] }, key);
    order = await authority.call(() => client.finalizeOrder(placed, csr));
  }
  if (order.status === 'processing') order = await authority.poll(['processing'], refresh);
  if (order.status === 'invalid') throw refusal('The CA gave up the order', order.error);
  if (order.status !== 'valid') throw misbehaved(`the order's status is "${printable(String(order.status))}"`);
  await turn.save({ order: { ...turn.entry().order, url: placed.url, key, answers: [], issued: true } });
  return acceptChain(await authority.call(() => client.getCertificate(order)), key, settings.domains, Date.now());
}

async function resume(turn: Turn, client: Client): Promise<Placed | undefined> {
  const pending = turn.entry().order;
  if (!pending) return undefined;
  let order: Order;
  try {
    order = await turn.authority.call(() => client.getOrder({ url: pending.url } as Order));
  } catch (error) {
    if (isAboutTheRequest(error)) return undefined;
    throw error;
  }
  if (order.status !== 'invalid') {
    turn.settings.log.info({ domains: turn.settings.domains, order: order.url }, 'Resuming an unfinished order');
    return { order, key: pending.key };
  }
  // A validation that failed while nobody was looking counted against the limit all the same.
  const authorizations = await readAuthorizations(turn, client, order).catch(() => []);
  const failed = authorizations.find(({ status }) => status === 'invalid');
  if (failed) throw failedValidation(failed, turn.settings.challenge);
  return undefined;
}

async function place(turn: Turn, client: Client): Promise<Placed> {
  const { authority, settings } = turn;
  const { domains, profile, challenge, log } = settings;
  const identifiers = domains.map((value) => ({ type: 'dns', value }));
  const create = (replaces?: string) => {
    const request = { identifiers, profile, replaces };
    return authority.call(() => client.createOrder(request));
  };
  const replaces = (await authority.renewalInfoUrl()) && turn.entry().current?.certificate.id;
  const key = keyToPem(newKey());
  const order = await create(replaces).catch((error: unknown) => {
    // CAs refuse `replaces` in many ways (already replaced, unknown, another account's), and none may stop a renewal.
    if (!replaces || !(isAboutTheRequest(error) || (error instanceof AcmeFault && error.status === 500))) throw error;
    return create();
  });
  await turn.save({ order: { url: order.url, key, answers: [] } });
  log.info({ domains, challenge, order: order.url }, 'Placed an order');
  return { order, key };
}

function isAboutTheRequest(error: unknown): boolean {
  return error instanceof AcmeFault && error.status !== undefined && error.status < 500 && error.status !== 429;
}
