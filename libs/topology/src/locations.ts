import { dirname, join, resolve } from 'node:path';

export interface Locations {
  /** The path of mesh.yaml. */
  readonly config: string;
  /** The folder of identities. */
  readonly certs: string;
}

/** An option wins over its variable, and a variable over the default. An empty variable counts as unset. */
export function locate(options: Partial<Locations> = {}): Locations {
  const config = resolve(options.config || process.env['HANDFAST_CONFIG'] || 'mesh.yaml');
  const certs = resolve(options.certs || process.env['HANDFAST_CERTS'] || join(dirname(config), 'certs'));
  return { config, certs };
}
