import { HandfastError, runningTime } from '@handfast/base';
import { destroyAfter, LINGER_MS } from '../connection/linger.ts';
import { dial, type DialMember, labelOf } from './dial.ts';
import type { Link } from './link.ts';
import type { Replica } from './replica.ts';

/** How long a replica may say nothing, while it owes an answer, before it is checked. */
const QUIET_MS = 2000;
/** How long a ping may take before a new connection is tried, and that before the replica is out. */
const STEP_MS = 750;
/** TCP sends a lost packet again after some 6 seconds, and then not until 13. */
const GONE_MS = 7500;

/**
 * Tells a slow handler from a replica that is frozen or cut off, on any server: by a ping where one is allowed, and else
 * by a new connection. A frozen process may yet answer its calls. Those to a host that is gone are ended.
 */
export class SilenceWatch {
  readonly #member: DialMember;
  readonly #replica: Replica;
  readonly #dialling: Set<() => void>;
  /** The open ones, spent or not, and how much each had read at the last tick. */
  readonly #links = new Map<Link, number>();
  #tickedAt = -Infinity;
  #pingedAt: number | undefined;
  #dialledAt: number | undefined;
  #isHostGone = false;

  constructor(member: DialMember, replica: Replica, dialling: Set<() => void>) {
    this.#member = member;
    this.#replica = replica;
    this.#dialling = dialling;
  }

  add(link: Link): void {
    const { socket } = link.connection;
    this.#links.set(link, socket.bytesRead);
    link.onMute = () => this.#doubt();
    socket.once('close', () => this.#links.delete(link));
  }

  /** Each link calls it, with the same time. */
  tick(now: number): void {
    if (now === this.#tickedAt) return;
    this.#tickedAt = now;
    const { health } = this.#replica;
    for (const [link, before] of this.#links) {
      const { bytesRead } = link.connection.socket;
      if (bytesRead === before) continue;
      this.#links.set(link, bytesRead);
      health.heard(now);
    }

    const quietMs = health.silence.ms(now);
    if (quietMs < QUIET_MS) [this.#pingedAt, this.#isHostGone] = [undefined, false];
    else if (this.#isHostGone && quietMs >= GONE_MS) this.#giveUp();
    else if (this.#dialledAt !== undefined) health.silence.isConfirmed ||= now - this.#dialledAt >= STEP_MS;
    else if (now - (this.#pingedAt ??= this.#ping(now)) >= STEP_MS) void this.#dial(now);
  }

  /** Returns when the wait for a pong began. With no ping, there is none. */
  #ping(now: number): number {
    const onPong = () => this.#replica.health.heard(runningTime(), now);
    return [...this.#links.keys()].filter((link) => link.ping(onPong)).length > 0 ? now : -Infinity;
  }

  async #dial(now: number): Promise<void> {
    const { target, health } = this.#replica;
    let isAccepted = false;
    this.#dialledAt = now;
    const result = await dial(this.#member, target, this.#dialling, () => (isAccepted = true));
    this.#dialledAt = undefined;
    if (health.silence.ms(runningTime()) < QUIET_MS) this.#isHostGone = false;
    else if (result instanceof HandfastError && (result.code === 'TIMEOUT' || result.code === 'UNREACHABLE')) {
      health.silence.isConfirmed = true;
      this.#isHostGone = !isAccepted;
    } else {
      health.heard(runningTime(), now);
      if (!(result instanceof HandfastError)) this.#doubt();
    }
    if (!(result instanceof HandfastError)) destroyAfter(result.socket.resume().end(), LINGER_MS);
  }

  #doubt(): void {
    for (const link of this.#links.keys()) link.doubt(runningTime());
  }

  #giveUp(): void {
    const problem = `${labelOf(this.#replica.target)} has sent nothing for ${GONE_MS} ms, and accepts no new connection`;
    const fault = new HandfastError('TIMEOUT', problem, 'Check that host, and the network between.');
    for (const link of this.#links.keys()) link.cut(fault);
    this.#isHostGone = false;
    this.#replica.failed(fault);
  }
}
