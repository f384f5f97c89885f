import { codeOf, describeDuration, messageOf, printable } from '@handfast/base';
import { alertName } from '../hello/registry.ts';

/** What stopped a connection. */
export class Ending {
  static readonly CLOSE = new Ending('close', 'the connection was closed');

  /** Node's error code, or `close` or `deadline`. */
  readonly cause: string;
  /** For a message. */
  readonly detail: string;
  /** The name of the TLS alert that the peer sent. */
  readonly alert: string | undefined;

  constructor(cause: string, detail: string, alert?: string) {
    this.cause = cause;
    this.detail = detail;
    this.alert = alert;
  }

  static deadline(ms: number): Ending {
    return new Ending('deadline', `nothing within ${describeDuration(ms)}`);
  }

  static ofAlert(alert: string): Ending {
    return new Ending('alert', `alert ${alert}`, alert);
  }

  static of(error: unknown): Ending {
    // The codes for alerts differ between releases of OpenSSL. The number does not.
    const [, alert] = /SSL alert number (\d+)/.exec(messageOf(error)) ?? [];
    if (alert) return Ending.ofAlert(alertName(Number(alert)));
    return new Ending(codeOf(error), codeOf(error) || printable(messageOf(error)));
  }

  get isTimeout(): boolean {
    return this.cause === 'deadline' || this.cause === 'ETIMEDOUT';
  }
}
