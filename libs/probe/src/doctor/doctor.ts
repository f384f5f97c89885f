import { HandfastError } from '@handfast/base';
import { advised } from '../connection/service-client.ts';
import { asInferred, asWarning, type Finding, finding, findingOf, isError, ranked } from '../finding.ts';
import { timeoutOf } from '../option-range.ts';
import { mapInParallel } from '../parallel.ts';
import { examineRoute } from './examine-route.ts';
import { type DoctorOptions, type Plan, planFor } from './plan.ts';
import { withinReach } from './reach.ts';
import type { Attempt, DoctorReport } from './report.ts';
import { hasRuleFor } from './routes.ts';

const ROUTES_AT_ONCE = 8;

/** These are mistakes in the question. Any other fault in the client's files is an answer. */
export const USAGE_CODES: ReadonlySet<string> = new Set(['INVALID_ARGUMENT', 'UNKNOWN_SERVICE']);

/**
 * Says why a connection to a service of mesh.yaml, a `host:port` or a URL fails or is slow. It rejects only if the
 * target or an option makes no sense.
 */
export async function doctor(target: string, options: DoctorOptions = {}): Promise<DoctorReport> {
  const how = { timeout: timeoutOf(options), lookup: options.lookup };
  const plan = await planFor(target.trim(), options).catch(asPlan);
  const { calls, unexamined } = withinReach(plan);
  const attempts = (await mapInParallel(calls, ROUTES_AT_ONCE, ({ route, client }) => examineRoute(route, client, how)))
    .flat()
    .map((attempt) => ({ ...attempt, findings: advised(attempt.findings, plan.site?.holdings) }));

  const findings = ranked([
    ...plan.findings,
    ...attempts.flatMap((each) => each.findings),
    ...closedDoors(plan, calls),
  ]);
  const telling =
    attempts.find((each) => each.findings.some(isError)) ??
    attempts.filter(({ ok }) => ok).toSorted((one, other) => msOf(other) - msOf(one))[0];
  return {
    ok: !findings.some(isError),
    phases: telling?.phases ?? [],
    findings,
    attempts,
    as: plan.caller?.name,
    unexamined,
  };
}

function asPlan(error: unknown): Plan {
  if (!(error instanceof HandfastError) || USAGE_CODES.has(error.code)) throw error;
  return { calls: [], findings: [findingOf(error, 'client')] };
}

/** A handshake and a health check are open to the whole mesh, so they pass even for a caller that may call nothing. */
function closedDoors({ calls, site }: Plan, made: Plan['calls']): Finding[] {
  const [first] = calls;
  const [service, id] = [first?.route.service, first?.client.own?.id];
  // Any other URL puts the server's own policy to the test.
  const isTested = made.length > 0 && first?.route.isExplicit && first.route.protocol !== 'grpc';
  // Where a service runs, the question is whether it serves, and not whether it may call itself.
  const isOwn = site?.holdings.areGiven && id === service?.id;
  if (!service || id === undefined || isTested || isOwn) return [];
  if (calls.some(({ route }) => hasRuleFor(route, id))) return [];

  const message = `mesh.yaml has no rule that lets ${id} call ${service.name} there`;
  const fix = `If it should, add a rule for it under services.${service.name}.allow.`;
  if (service.mode === 'enforce') return [asInferred(finding('POLICY_DENIED', 'server', message, fix))];
  return [asWarning(asInferred(finding('POLICY_AUDIT', 'server', `${message}, and only audit mode lets it`, fix)))];
}

const msOf = ({ phases }: Attempt) => phases.reduce((sum, { ms }) => sum + ms, 0);
