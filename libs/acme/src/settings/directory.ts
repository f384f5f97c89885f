import { HandfastError, printable } from '@handfast/base';
import { digest } from './digest.ts';

export const NAMED_DIRECTORIES = new Map([
  ['letsencrypt', 'https://acme-v02.api.letsencrypt.org/directory'],
  ['letsencrypt-staging', 'https://acme-staging-v02.api.letsencrypt.org/directory'],
]);

export function parseDirectory(text: string): string {
  const url = URL.parse(NAMED_DIRECTORIES.get(text) ?? text);
  if (url?.protocol === 'https:' && !url.username && !url.password) return url.href;
  throw new HandfastError(
    'ACME_SETTINGS',
    text.includes('@') ? 'The directory URL holds credentials' : `"${printable(text)}" is not an ACME directory`,
    `Give ${[...NAMED_DIRECTORIES.keys()].join(', ')}, or an https:// URL with no user or password.`,
  );
}

/** The name of a CA's document in the store. */
export function documentOf(directory: string): string {
  return `${new URL(directory).hostname.replace(/[^\w.-]/g, '')}-${digest(directory)}`;
}

export function isOnLoopback(directory: string): boolean {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(new URL(directory).hostname);
}
