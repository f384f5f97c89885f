import { describeTime } from '@handfast/base';
import type { Snapshot } from '../mesh-watch.ts';
import { isRunning, readinessOf } from '../survey.ts';
import { abridged, certificatesOf } from './certificates.ts';
import { graphOf } from './graph.ts';
import { html, type Markup } from './html.ts';
import { table } from './table.ts';

const MAX_ROWS = 30;
const MAX_NAMED = 5;

/** The whole page. The browser asks for it again every second, and swaps in the parts that differ. */
export function pageOf(snapshot: Snapshot): string {
  const { topology, replicas, warning } = snapshot;
  const { ready, of } = readinessOf(replicas);
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>${topology.trustDomain} · Handfast</title>
        <link rel="icon" href="data:," />
        <link rel="stylesheet" href="/style.css" />
        <script type="module" src="/refresh.js"></script>
      </head>
      <body>
        <header id="summary" data-live>
          <h1>Handfast <span class="quiet">${topology.trustDomain}</span></h1>
          <p class="toned ${ready === of ? 'good' : 'bad'}">${ready} of ${of} replicas ready</p>
        </header>
        <p id="offline" class="banner" role="alert" hidden>
          The dashboard does not answer. This is the last that it showed.
        </p>
        <div id="fault" data-live>${warning && html`<p class="banner" role="alert">${warning}</p>`}</div>
        <main>
          <section id="graph" class="wide" data-live>
            <h2>Calls <span class="quiet">in the last minute</span></h2>
            ${graphOf(snapshot)}
          </section>
          <section id="replicas-out" class="wide" data-live>
            <h2>Replicas out</h2>
            ${replicasOutOf(snapshot)}
          </section>
          <section id="certificates" data-live>
            <h2>Certificates</h2>
            ${certificatesOf(snapshot)}
          </section>
          <section id="rotation" data-live>
            <h2>Root rotation</h2>
            ${rotationOf(snapshot)}
          </section>
          <section id="refusals" class="wide" data-live>
            <h2>Recent refusals</h2>
            ${refusalsOf(snapshot)}
          </section>
        </main>
      </body>
    </html>`.source;
}

function rotationOf({ rotation }: Snapshot): Markup {
  if (!rotation) return html`<p class="quiet">None is under way.</p>`;
  const { root, replicas, steps, finishedAt } = rotation;
  const current = steps.find(({ waitingFor }) => waitingFor.length > 0);
  return html`<p>
      ${finishedAt === undefined ? 'Moving' : html`Finished at ${clock(finishedAt)}: moved`} to ${abridged(root)}
    </p>
    <ol>
      ${steps.map((step) => {
        const done = replicas - step.waitingFor.length;
        const names = [...new Set(step.waitingFor)];
        const more = names.length > MAX_NAMED && ` and ${names.length - MAX_NAMED} more`;
        return html`<li>
          <span>${step.name}</span> <span class="quiet">${done} of ${replicas}</span>
          <progress value="${done}" max="${replicas}" aria-label="${step.name}"></progress>
          ${step === current && html`<small class="quiet">Waiting for ${names.slice(0, MAX_NAMED).join(', ')}${more}</small>`}
        </li>`;
      })}
    </ol>`;
}

function replicasOutOf({ replicas }: Snapshot): Markup {
  const oldestFirst = replicas
    .filter(isRunning)
    .flatMap(({ service: caller, status }) => status.replicasOut.map((out) => ({ caller, ...out })))
    .toSorted((one, other) => one.since - other.since);
  // The replicas of one caller mostly agree, and share a row.
  const rows = new Map<string, Markup>();
  for (const { since, caller, service, protocol, address, reason, problem } of oldestFirst) {
    const key = [caller, service, protocol, address, reason].join('\n');
    if (rows.size < MAX_ROWS && !rows.has(key))
      rows.set(
        key,
        html`<tr class="bad">
          <td>${clock(since)}</td>
          <td><b>${service}</b> ${address} <span class="quiet">${protocol}</span></td>
          <td>${caller}</td>
          <td><code class="toned">${reason}</code></td>
          <td class="reason">${problem}</td>
        </tr>`,
      );
  }
  return table(['Since', 'Replica', 'For', 'Reason', 'Seen'], [...rows.values()], 'Every replica gets its share.');
}

function refusalsOf({ replicas }: Snapshot): Markup {
  const newestFirst = replicas
    .filter(isRunning)
    .flatMap(({ service, status }) => status.refusals.map((refusal) => ({ service, ...refusal })))
    .toSorted((one, other) => other.at - one.at);
  // A caller that keeps trying gets one row, and pushes nobody else's off the page.
  const rows = new Map<string, Markup>();
  for (const { at, service, code, reason } of newestFirst) {
    const key = [service, code, reason].join('\n');
    if (rows.size < MAX_ROWS && !rows.has(key))
      rows.set(
        key,
        html`<tr class="bad">
          <td>${clock(at)}</td>
          <td><b>${service}</b></td>
          <td><code class="toned">${code}</code></td>
          <td class="reason">${reason}</td>
        </tr>`,
      );
  }
  return table(['Last seen', 'At', 'Code', 'Reason'], [...rows.values()], 'Nothing has been refused.');
}

const clock = (time: number) =>
  html`<time title="${describeTime(time)}">${new Date(time).toTimeString().slice(0, 8)}</time>`;
