import { HandfastError, printable } from '@handfast/base';
import { suggest } from '@handfast/topology';

interface Method {
  readonly path: string;
  readonly originalName?: string;
  /** proto-loader reports the method's options. Code that is generated ahead of time does not. */
  readonly options?: { readonly idempotency_level?: string };
}

const LEVELS = new Set<unknown>(['NO_SIDE_EFFECTS', 'IDEMPOTENT']);

/** Which paths may be sent again: those that the program declares, and those whose .proto says so. */
export function idempotencyOf(declared: readonly string[] | undefined, Class: object): (path: string) => boolean {
  const { service = {} }: { service?: Record<string, Method> } = Class;
  const methods = Object.entries(service);
  const names: unknown = declared ?? [];
  if (!Array.isArray(names))
    throw new HandfastError('INVALID_ARGUMENT', 'The option idempotent is not an array', 'List the methods.');

  const paths = new Set(methods.filter(([, { options }]) => LEVELS.has(options?.idempotency_level)).map(pathOf));
  for (const name of names.map(String)) {
    const whole = /^\/?[\w.]+\/(\w+|\*)$/.test(name) ? name.replace(/^\/?/, '/') : undefined;
    const named = methods.filter(([key, { path, originalName }]) =>
      whole ? [path, wildcardOf(path)].includes(whole) : [key, originalName, path.split('/')[2]].includes(name),
    );
    // A channel knows no methods to check a name against.
    if (whole && methods.length === 0) paths.add(whole);
    else if (named.length > 0) for (const method of named) paths.add(pathOf(method));
    else {
      const fix = methods.length > 0 ? suggest(name, Object.keys(service)) : 'Write it as package.Service/Method.';
      throw new HandfastError('INVALID_ARGUMENT', `"${printable(name)}" in the option idempotent is no method`, fix);
    }
  }
  return (path) => paths.size > 0 && (paths.has(path) || paths.has(wildcardOf(path)));
}

const wildcardOf = (path: string) => `${path.slice(0, path.lastIndexOf('/'))}/*`;
const pathOf = ([, { path }]: [string, Method]) => path;
