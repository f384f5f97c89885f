import { describeDuration, describeTime } from '@handfast/base';
import type { Validity } from '@handfast/identity';
import type { Snapshot } from '../mesh-watch.ts';
import { isRunning } from '../survey.ts';
import { html, type Markup } from './html.ts';
import { table } from './table.ts';

/** Issuers start a certificate a little early, for the sake of slow clocks. That time is no part of its life. */
const MAX_BACKDATE_MS = 600_000;

export function certificatesOf(snapshot: Snapshot): Markup {
  const { replicas, files } = snapshot;
  const rows = [
    ...replicas.map((replica) => {
      const where = replica.state ? `${replica.where} (${replica.state})` : replica.where;
      const name = html`<td><b>${replica.service}</b> <span class="quiet">${where}</span></td>`;
      if (!isRunning(replica))
        return html`<tr class="${replica.isExempt ? 'idle' : 'bad'}">
          ${name}
          <td class="toned" colspan="4">${replica.why}</td>
        </tr>`;
      const { status } = replica;
      return html`<tr>
          ${name}${lifeOf(status, snapshot)}
          <td>${abridged(status.serial)}</td>
          <td>${abridged(status.issuerRoot)}</td>
        </tr>
        ${status.problems.map(
          (problem) =>
            html`<tr class="bad problem">
              <td class="toned" colspan="5">${problem}</td>
            </tr>`,
        )}`;
    }),
    ...files.map(
      (file) =>
        html`<tr>
          <td><b>${file.name}</b> <span class="quiet">on disk</span></td>
          ${lifeOf(file, snapshot)}
          <td>${abridged(file.serial)}</td>
          <td></td>
        </tr>`,
    ),
  ];
  return table(['Service', 'Life left', '', 'Serial', 'Root'], rows, 'No replica or certificate was found.');
}

export function abridged(hex: string): Markup {
  return html`<code title="${hex}">${hex.replaceAll(':', '').slice(0, 8)}</code>`;
}

function lifeOf({ notBefore, notAfter }: Validity, { now, topology: { ttl } }: Snapshot): Markup {
  const [left, span] = [notAfter - now, Math.max(1, notAfter - notBefore)];
  const share = Math.max(0, left) / (span > ttl && span - ttl <= MAX_BACKDATE_MS ? ttl : span);
  // Renewal is due with a third left, so less than that means it is late.
  return html`<td>
      <meter value="${share.toFixed(2)}" low="0.1" high="0.3" optimum="1" aria-label="Life left"></meter>
    </td>
    <td class="${left <= 0 && 'bad toned'}" title="${describeTime(notAfter)}">
      ${left > 0 ? describeDuration(left) : `expired ${describeDuration(left)} ago`}
    </td>`;
}
