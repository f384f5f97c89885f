import type { OtherCa } from '../challenges/other-cas.ts';
import { ROLL_CALL } from '../state/lease.ts';

// Such a replica looks at its document every 30 seconds, and takes over a lease that has been silent for 15.
const SILENCE = 50_000;

/**
 * Makes a function that says whether replicas of the first release may still be running with another CA. They see only
 * their own CA's challenges, and leave no sign of life while idle. But they clear away an abandoned lease, so one is
 * left for them: if it stays, they are gone. Later releases stamp what they write, and leave that lease alone.
 */
export function rollCall(clock = () => performance.now()) {
  const seen = new Map<string, { revision: number; at: number; gone?: boolean }>();
  const failedAt = new Map<string, number>();

  async function mayBeInUse({ name, revision, state, stateStore }: OtherCa): Promise<boolean> {
    if (state.stamp === revision && state.holder !== ROLL_CALL) return false;
    const leave = (holder?: string) => stateStore.write({ revision: revision + 1, state: { ...state, holder } });
    const last = seen.get(name);
    if (!state.holder) await leave(ROLL_CALL);
    else if (last?.revision !== revision) seen.set(name, { revision, at: clock() });
    else if (clock() - last.at >= SILENCE) return !(last.gone ||= await leave(undefined));
    return true;
  }

  async function call(other: OtherCa): Promise<boolean> {
    try {
      const answer = await mayBeInUse(other);
      failedAt.delete(other.name);
      return answer;
    } catch {
      // Where no lease can be left there is no telling, and that must not stop the work with our own CA.
      const since = failedAt.get(other.name) ?? clock();
      failedAt.set(other.name, since);
      return clock() - since < SILENCE;
    }
  }

  return async (others: OtherCa[]): Promise<boolean> => (await Promise.all(others.map(call))).includes(true);
}
