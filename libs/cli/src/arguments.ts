import { parseDuration } from '@handfast/base';
import type { Site } from '@handfast/certs';
import { loadTopology, locate, type Locations, parseTtl, TTL_RULE } from '@handfast/topology';
import { type Command, InvalidArgumentError } from 'commander';

const MAX_WAIT_MS = 86_400_000;

export function locationsOf(command: Command): Locations {
  return locate({ config: command.optsWithGlobals<{ config?: string }>().config });
}

export function siteOf(command: Command): Site {
  const { config, certs } = locationsOf(command);
  return { topology: loadTopology(config), certs };
}

export function ttlArgument(text: string): number {
  const ttl = parseTtl(text);
  if (ttl === undefined) throw new InvalidArgumentError(TTL_RULE);
  return ttl;
}

export function waitArgument(text: string): number {
  const ms = text === '0' ? 0 : parseDuration(text);
  if (ms === undefined || ms > MAX_WAIT_MS)
    throw new InvalidArgumentError('Give a number and a unit, up to 1d, such as 500ms or 5s.');
  return ms;
}
