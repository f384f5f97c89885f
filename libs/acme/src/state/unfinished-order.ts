import type { AcmeFault } from '../faults/faults.ts';
import type { Backoff } from './backoff.ts';
import type { Entry } from './state.ts';

/** About two hours of the back-off. */
const OUTAGE_PATIENCE = 16;

/**
 * What a failure leaves of the unfinished order. It is kept through an outage, and once its certificate is issued, since
 * Let's Encrypt issues only five a week. The fault may lie in that one order, so it is not kept for ever; but each order
 * that is given up makes the next one last four times as long.
 */
export function orderAfterFailure(
  order: Entry['order'],
  backoff: Backoff,
  fault: AcmeFault,
): Pick<Entry, 'order' | 'backoff'> {
  const outage = fault.passing || fault.status === 429;
  if (!order || !(outage || order.issued)) return { order: undefined, backoff };
  const { abandoned = 0 } = backoff;
  const failures = (order.failures ?? 0) + 1;
  return failures < (outage ? OUTAGE_PATIENCE : 1) * 4 ** abandoned
    ? { order: { ...order, failures }, backoff }
    : { order: undefined, backoff: { ...backoff, abandoned: abandoned + 1 } };
}
