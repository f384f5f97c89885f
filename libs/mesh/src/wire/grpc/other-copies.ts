// A program may have a grpc-js of another version beside ours. Each copy knows Metadata by `instanceof`, and takes
// another copy's for call options without a word.
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { Metadata } from '@grpc/grpc-js';

export type MetadataClass = typeof Metadata;

/** Each copy's classes are types of their own. This takes another's function, and still types one written in place. */
export type OfAnyCopy<Ours> = Ours | CallableFunction;

export const isMetadata = (value: unknown): value is Metadata =>
  typeof value === 'object' && value !== null && 'toHttp2Headers' in value && 'internalRepr' in value;

export function asInstanceOf(Class: MetadataClass, metadata: Metadata): Metadata {
  if ((metadata as object) instanceof Class) return metadata;
  const copy = new Class(metadata.getOptions());
  copy.merge(metadata);
  return copy;
}

/** The Metadata of the grpc-js that the main script would import, if the program has loaded that. This loads nothing. */
export function programsMetadata(): MetadataClass {
  try {
    const find = createRequire(createRequire(resolve('main')).resolve(resolve(process.argv[1] ?? 'package.json')));
    const loaded = find.cache[find.resolve('@grpc/grpc-js')]?.exports as { Metadata?: MetadataClass } | undefined;
    return loaded?.Metadata ?? Metadata;
  } catch {
    return Metadata;
  }
}

type ArgumentCheck = (first?: unknown, second?: unknown, third?: unknown) => { metadata: Metadata };

/** Lets one client take any copy's Metadata. Every call of a client passes through one of these two private methods. */
export function acceptAnyMetadata(client: object): void {
  const { checkMetadataAndOptions, checkOptionalUnaryResponseArguments } = client as Record<string, ArgumentCheck>;
  if (!checkMetadataAndOptions || !checkOptionalUnaryResponseArguments) return;
  const Class = checkMetadataAndOptions.call(client).metadata.constructor as MetadataClass;
  for (const [name, check] of Object.entries({ checkMetadataAndOptions, checkOptionalUnaryResponseArguments })) {
    const value: ArgumentCheck = (first, second, third) =>
      check.call(client, isMetadata(first) ? asInstanceOf(Class, first) : first, second, third);
    Object.defineProperty(client, name, { value, configurable: true, writable: true });
  }
}
