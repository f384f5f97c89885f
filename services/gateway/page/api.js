/** The token stays in this tab, and is sent only by this script: there is no cookie for another site to ride on. */
export function token() {
  return sessionStorage.getItem('token');
}

export function signOut() {
  sessionStorage.clear();
  location.reload();
}

/**
 * A GET, or a POST if there is a body.
 * @template Reply
 * @param {string} path
 * @param {object} [body]
 * @param {Record<string, string>} [extraHeaders]
 * @returns {Promise<Reply>}
 */
export async function api(path, body, extraHeaders) {
  const headers = new Headers(extraHeaders);
  if (token()) headers.set('authorization', `Bearer ${token()}`);
  if (body) headers.set('content-type', 'application/json');

  const response = await fetch(path, { method: body ? 'POST' : 'GET', headers, body: JSON.stringify(body) }).catch(
    () => {
      throw new Error('The shop cannot be reached. Try again in a moment.');
    },
  );
  if (response.status === 401 && token()) signOut();
  /** @type {unknown} */
  const reply = await response.json();
  if (!response.ok) throw new Error(/** @type {{ detail: string }} */ (reply).detail);
  return /** @type {Reply} */ (reply);
}
