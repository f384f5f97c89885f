import { createRemoteJWKSet, errors, type JWTVerifyGetKey } from 'jose';
import { z } from 'zod';
import { Outage } from './outage.ts';
import { secureUrl } from './settings.ts';

const TIMEOUT_MS = 4000;

const discovery = z.object({
  issuer: z.string(),
  jwks_uri: secureUrl,
  authorization_endpoint: secureUrl.optional(),
  token_endpoint: secureUrl.optional(),
});

type Discovered = z.output<typeof discovery> & { keys: JWTVerifyGetKey };

/** An OpenID Connect issuer. It is first asked when it is needed, so a service starts while the issuer is down. */
export class OidcIssuer {
  readonly #url: string;
  #discovered?: Promise<Discovered>;

  constructor(url: string) {
    this.#url = url;
  }

  readonly keyFor: JWTVerifyGetKey = async (header, token) => {
    const { keys } = await this.discover();
    try {
      return await keys(header, token);
    } catch (error) {
      // Only these are the token's fault. Calling the rest a bad token would sign everybody out.
      if (error instanceof errors.JWKSNoMatchingKey || error instanceof errors.JWKSMultipleMatchingKeys) throw error;
      throw outage(error);
    }
  };

  discover(): Promise<Discovered> {
    return (this.#discovered ??= this.#fetchDiscovery().catch((error: unknown) => {
      this.#discovered = undefined;
      throw outage(error);
    }));
  }

  /** Trades an authorization code for an access token. Resolves to nothing if the issuer refuses the code. */
  async redeem(
    grant: Record<'client_id' | 'code' | 'code_verifier' | 'redirect_uri', string>,
  ): Promise<string | undefined> {
    const { token_endpoint: endpoint } = await this.discover();
    try {
      if (!endpoint) throw new Error('it has no token endpoint');
      const response = await ask(endpoint, new URLSearchParams({ grant_type: 'authorization_code', ...grant }));
      // JSON's own errors quote their input, which here would be a token.
      const body: unknown = await response.json().catch(() => undefined);
      if (!response.ok && response.status !== 400) throw new Error(`its token endpoint answered ${response.status}`);
      return z.object({ access_token: z.string() }).safeParse(body).data?.access_token;
    } catch (error) {
      throw outage(error);
    }
  }

  async #fetchDiscovery(): Promise<Discovered> {
    const response = await ask(`${this.#url.replace(/\/$/, '')}/.well-known/openid-configuration`);
    if (!response.ok) throw new Error(`its discovery document answered ${response.status}`);
    const document = discovery.parse(await response.json());
    if (document.issuer !== this.#url) throw new Error(`it calls itself ${JSON.stringify(document.issuer)}`);
    return { ...document, keys: createRemoteJWKSet(new URL(document.jwks_uri), { timeoutDuration: TIMEOUT_MS }) };
  }
}

function ask(url: string, body?: URLSearchParams): Promise<Response> {
  return fetch(url, {
    method: body ? 'POST' : 'GET',
    body,
    redirect: 'error',
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
}

function outage(error: unknown): Outage {
  return new Outage('The OIDC issuer', 'SHOP_OIDC_ISSUER', (error as Error).cause ?? error);
}
