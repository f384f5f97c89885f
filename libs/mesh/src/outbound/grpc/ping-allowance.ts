const FREE_PINGS = 2;
const INTERVAL_MS = 305_000;

/**
 * By default, servers of grpc-go and grpc-java hang up at the third ping that comes early. Early is any within five
 * minutes of the last, or while no call is open. They forgive all when they send headers or data.
 */
export class PingAllowance {
  #pings = 0;
  #pingedAt = -Infinity;

  spend(now: number, hasCalls: boolean): boolean {
    if (this.#pings >= FREE_PINGS && !(hasCalls && now - this.#pingedAt >= INTERVAL_MS)) return false;
    this.#pings++;
    this.#pingedAt = now;
    return true;
  }

  /** `awaitsPong` means that the server may have sent this before it got the last ping. */
  forgiven(awaitsPong: boolean): void {
    this.#pings = Number(awaitsPong);
  }
}
