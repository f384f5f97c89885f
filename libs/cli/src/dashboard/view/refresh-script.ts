/** All that runs in the browser. A part that has not changed is left alone, and keeps the reader's selection. */
export const REFRESH_SCRIPT = `
async function refresh() {
  const response = await fetch('/', { signal: AbortSignal.timeout(60_000) });
  if (!response.ok) throw new Error(await response.text());
  const next = new DOMParser().parseFromString(await response.text(), 'text/html');
  for (const part of next.querySelectorAll('[data-live]')) {
    const shown = document.getElementById(part.id);
    if (!shown.isEqualNode(part)) shown.replaceChildren(...part.childNodes);
  }
}

for (;;) {
  await new Promise((resolve) => setTimeout(resolve, 1000));
  document.getElementById('offline').hidden = await refresh().then(() => true, () => false);
}
`;
