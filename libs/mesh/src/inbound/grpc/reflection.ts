import type { ServerDuplexStream, ServiceDefinition, UntypedServiceImplementation } from '@grpc/grpc-js';
import { fromJSON, type PackageDefinition } from '@grpc/proto-loader';
// The package's entry point serves by reading .proto files from its folder, which a bundle does not have.
import { ReflectionV1Implementation } from '@grpc/reflection/build/src/implementations/reflection-v1.js';
import { descriptor } from './generated/reflection/descriptor.ts';
import { mendedDescriptors } from './mended-descriptors.ts';

type Question = Parameters<ReflectionV1Implementation['handleServerReflectionRequest']>[0];

/** Reflection over these services: the definition of each version, and the handlers that serve both. */
export function reflectionOf(
  definitions: readonly PackageDefinition[],
  services: string[],
): { versions: ServiceDefinition[]; handlers: UntypedServiceImplementation } {
  const all = { fileDescriptorProtos: mendedDescriptors(definitions) };
  const index = new ReflectionV1Implementation({ all } as unknown as PackageDefinition, { services });
  return {
    versions: ['v1', 'v1alpha'].map(definitionOf),
    handlers: {
      ServerReflectionInfo(call: ServerDuplexStream<Question, object>) {
        call.on('data', (question: Question) => call.write(index.handleServerReflectionRequest(question)));
        call.on('end', () => call.end());
      },
    },
  };
}

const V1 = fromJSON(descriptor, { defaults: true, oneofs: true })['grpc.reflection.v1.ServerReflection'];

function definitionOf(version: string): ServiceDefinition {
  const methods = Object.entries(V1 as ServiceDefinition);
  return Object.fromEntries(
    methods.map(([name, method]) => [
      name,
      { ...method, path: `/grpc.reflection.${version}.ServerReflection/${name}` },
    ]),
  );
}
