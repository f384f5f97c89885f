import { api, token } from './api.js';
import { find, on } from './dom.js';

/** @typedef {{ mode: 'oidc', endpoint: string, clientId: string, audience: string }} Oidc */

/**
 * Resolves with the user's name, once there is a user.
 * @returns {Promise<string>}
 */
export async function signIn() {
  if (!token()) sessionStorage.setItem('token', await offerSignIn());
  /** @type {{ name: string }} */
  const { name } = await api('/api/me');
  return name;
}

/** @returns {Promise<string>} */
async function offerSignIn() {
  /** @type {Oidc | { mode: 'demo' | 'none' }} */
  const method = await api('/api/sign-in');
  if (method.mode === 'none') throw new Error('Signing in from this page has not been set up.');

  const form = find('sign-in', HTMLFormElement);
  form.hidden = false;
  /** @type {{ token: string }} */
  const session = await new Promise((resolve, reject) => {
    if (method.mode === 'oidc') {
      find('name-field', HTMLElement).remove();
      on('sign-in', 'submit', () => leaveForIssuer(method));
      returnFromIssuer()?.then(resolve, reject);
    } else {
      on('sign-in', 'submit', () => api('/api/session', { name: find('name', HTMLInputElement).value }).then(resolve));
    }
  });
  form.hidden = true;
  return session.token;
}

/**
 * The authorization code flow, with PKCE (RFC 7636).
 * @param {Oidc} issuer
 */
async function leaveForIssuer({ endpoint, clientId, audience }) {
  const random = () => base64url(crypto.getRandomValues(new Uint8Array(32)));
  const [state, verifier] = [random(), random()];
  sessionStorage.setItem(`verifier:${state}`, verifier);
  const challenge = await crypto.subtle.digest('SHA-256', new TextEncoder().encode(verifier));

  const url = new URL(endpoint);
  const query = {
    response_type: 'code',
    client_id: clientId,
    redirect_uri: `${location.origin}/`,
    scope: 'openid profile',
    audience,
    state,
    code_challenge: base64url(new Uint8Array(challenge)),
    code_challenge_method: 'S256',
  };
  for (const [name, value] of Object.entries(query)) url.searchParams.set(name, value);
  location.assign(url);
}

/** @returns {Promise<{ token: string }> | undefined} */
function returnFromIssuer() {
  const query = new URLSearchParams(location.search);
  if (!query.has('state')) return undefined;
  const [code, verifier] = [query.get('code'), sessionStorage.getItem(`verifier:${query.get('state')}`)];
  sessionStorage.clear();
  history.replaceState(null, '', '/');
  return code && verifier
    ? api('/api/sign-in', { code, verifier })
    : Promise.reject(new Error('The sign-in did not finish. Try again.'));
}

/** @param {Uint8Array} bytes */
function base64url(bytes) {
  return btoa(String.fromCharCode(...bytes))
    .replaceAll('+', '-')
    .replaceAll('/', '_')
    .replaceAll('=', '');
}
