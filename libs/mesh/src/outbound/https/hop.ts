import { HandfastError, printable } from '@handfast/base';
import type { Member } from '../../member/member.ts';
import { serviceAt } from './service-host.ts';

/** A URL that leads into the mesh. `http:` means the same as `https:`. */
export interface Hop {
  readonly url: URL;
  readonly service: string;
  /** How many redirects led here. */
  readonly redirects: number;
}

/** No error quotes the URL, which may hold a password or a token. */
export function hopTo(member: Pick<Member, 'topology'>, text: string, from?: Hop): Hop {
  const url = URL.parse(text, from?.url.href);
  const fix = "Call it like this: mesh.fetch('https://inventory/products')";
  if (!url) throw new HandfastError('INVALID_ARGUMENT', 'The URL is not valid, or not absolute', fix);
  if (url.protocol !== 'https:' && url.protocol !== 'http:')
    throw new HandfastError('INVALID_ARGUMENT', `The URL's scheme is "${printable(url.protocol)}"`, fix);
  if (url.username || url.password)
    throw new HandfastError('INVALID_ARGUMENT', 'The URL has a user name or a password', 'Send them in a header.');
  // Setting it parses the URL again.
  if (url.href.includes('#')) url.hash = '';
  return { url, service: serviceAt(member, url.hostname, url.port), redirects: from ? from.redirects + 1 : 0 };
}
