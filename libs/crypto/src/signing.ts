import { errors, SignJWT, type JSONWebKeySet, type JWTPayload, type JWTVerifyGetKey } from 'jose';
import type { Keyring, Purpose } from './keyring.ts';

/** Signs claims as a JWT. `type` becomes its `typ`, which keeps one kind of token from passing as another. */
export async function sign(
  keyring: Keyring,
  purpose: Purpose<'HS256' | 'PS256'>,
  type: string,
  claims: JWTPayload,
): Promise<string> {
  const { kid, secret } = keyring.current(purpose);
  return new SignJWT(claims).setProtectedHeader({ alg: purpose.alg, kid, typ: type }).setIssuedAt().sign(secret);
}

/** The keys with which jose's `jwtVerify` checks an HMAC. */
export function secretKeys(keyring: Keyring, purpose: Purpose<'HS256'>): JWTVerifyGetKey {
  return ({ kid }) => {
    const key = keyring.find(purpose, kid);
    if (!key) throw new errors.JWKSNoMatchingKey();
    return key.secret;
  };
}

/** The keys with which anyone checks a signature: past, present and, so that caches have it in time, next. */
export function publicKeys(keyring: Keyring, purpose: Purpose<'PS256'>): JSONWebKeySet {
  return { keys: keyring.all(purpose).flatMap((key) => key.publicJwk ?? []) };
}
