import type { PackageDefinition } from '@grpc/proto-loader';
import descriptor from 'protobufjs/ext/descriptor/index.js';

interface Named {
  name: string;
}

interface Field extends Named {
  jsonName: string;
  typeName: string;
  extendee: string;
}

interface Message extends Named {
  field: Field[];
  extension: Field[];
  nestedType: Message[];
  enumType: Named[];
  options: { mapEntry?: boolean } | null;
}

interface File extends Named {
  package: string;
  dependency: string[];
  messageType: Message[];
  enumType: Named[];
  extension: Field[];
  service: (Named & { method: { inputType: string; outputType: string }[] })[];
}

const { FileDescriptorProto } = descriptor;

/**
 * proto-loader's descriptors list no imports and misname the entries of maps, and clients that validate them, as Go's
 * do, would refuse them unmended.
 */
export function mendedDescriptors(definitions: readonly PackageDefinition[]): Uint8Array[] {
  const files = mergedFiles(definitions);
  for (const file of files) for (const [, message] of messagesIn(file)) mendNames(message);
  const homes = new Map(files.flatMap((file) => typesIn(file).map((type) => [type, file.name] as const)));
  for (const file of files) file.dependency = importsOf(file, homes);
  return files.map((file) => FileDescriptorProto.encode(file).finish());
}

/** proto-loader makes one file of each package, so two loads can each hold a part of the same file. */
function mergedFiles(definitions: readonly PackageDefinition[]): File[] {
  const encoded = definitions
    .flatMap((each) => Object.values(each))
    .flatMap(({ fileDescriptorProtos }) => (Array.isArray(fileDescriptorProtos) ? fileDescriptorProtos : []));
  const files = new Map<string, File>();
  for (const bytes of new Set(encoded)) {
    const part = FileDescriptorProto.decode(bytes) as unknown as File;
    const file = files.get(part.name) ?? part;
    file.messageType = union(file.messageType, part.messageType);
    file.enumType = union(file.enumType, part.enumType);
    file.extension = union(file.extension, part.extension);
    file.service = union(file.service, part.service);
    files.set(file.name, file);
  }
  return [...files.values()];
}

const union = <T extends Named>(some: T[], others: T[]) => [
  ...new Map([...some, ...others].map((each) => [each.name, each])).values(),
];

const qualified = (scope: string, name: string) => (scope ? `${scope}.${name}` : name);

/** Every message by its full name, nested ones included. */
function messagesIn(file: File): [string, Message][] {
  const under = (scope: string, messages: Message[]): [string, Message][] =>
    messages.flatMap((each) => [
      [qualified(scope, each.name), each],
      ...under(qualified(scope, each.name), each.nestedType),
    ]);
  return under(file.package, file.messageType);
}

function typesIn(file: File): string[] {
  const enums = (scope: string, { enumType }: File | Message) => enumType.map(({ name }) => qualified(scope, name));
  return [...enums(file.package, file), ...messagesIn(file).flatMap(([name, each]) => [name, ...enums(name, each)])];
}

const camelCased = (name: string) => name.replaceAll(/_+(.?)/g, (_, letter: string) => letter.toUpperCase());

/** To protoc, `map<…> my_tags` is myTags in JSON, and has entries of the type MyTagsEntry. */
function mendNames({ field: fields, nestedType }: Message): void {
  for (const field of fields) {
    field.jsonName ||= camelCased(field.name);
    const given = field.name.charAt(0).toUpperCase() + field.name.slice(1);
    const entry = nestedType.find(({ name, options }) => options?.mapEntry && name === given);
    if (entry?.name !== field.typeName) continue;
    entry.name = `${camelCased(given)}Entry`;
    field.typeName = entry.name;
  }
}

function importsOf(file: File, homes: ReadonlyMap<string, string>): string[] {
  const homeOf = (type: string, scope: string): string | undefined => {
    if (type.startsWith('.')) return homes.get(type.slice(1));
    return homes.get(qualified(scope, type)) ?? (scope ? homeOf(type, scope.replace(/\.?[^.]*$/, '')) : undefined);
  };
  const usedBy = (scope: string, fields: Field[]) =>
    fields.flatMap(({ typeName, extendee }) => [homeOf(typeName, scope), homeOf(extendee, scope)]);
  const used = [
    ...usedBy(file.package, file.extension),
    ...messagesIn(file).flatMap(([name, { field, extension }]) => usedBy(name, [...field, ...extension])),
    ...file.service
      .flatMap(({ method }) => method)
      .flatMap(({ inputType, outputType }) => [homeOf(inputType, file.package), homeOf(outputType, file.package)]),
  ];
  return [...new Set(used)].filter((name): name is string => name !== undefined && name !== file.name);
}
