import { html, type Markup } from './html.ts';

export function table(headings: readonly string[], rows: readonly Markup[], ifEmpty: string): Markup {
  if (rows.length === 0) return html`<p class="quiet">${ifEmpty}</p>`;
  return html`<table>
    <thead>
      <tr>
        ${headings.map((heading) => html`<th>${heading}</th>`)}
      </tr>
    </thead>
    <tbody>
      ${rows}
    </tbody>
  </table>`;
}
