// Turns proto/ into TypeScript: types, and a descriptor for proto-loader, so that no program reads a .proto at run time.
// With --check it writes nothing, and fails if the committed files differ.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import protobuf from 'protobufjs';

const TARGETS = [
  { from: 'spiffe', to: 'libs/identity/src/sources/generated', hasTypes: true },
  { from: 'shop/v1', to: 'libs/shop/src/generated', hasTypes: true },
  { from: 'grpc/health', to: 'libs/mesh/src/inbound/grpc/generated/health', hasTypes: false },
  { from: 'grpc/reflection', to: 'libs/mesh/src/inbound/grpc/generated/reflection', hasTypes: false },
];
const GENERATOR = 'node_modules/@grpc/proto-loader/build/bin/proto-loader-gen-types.js';
const FLAGS = '--longs=String --enums=String --defaults --oneofs --includeComments --grpcLib=@grpc/grpc-js';

for (const { from, to, hasTypes } of TARGETS) {
  const scratch = mkdtempSync(join(tmpdir(), 'handfast-generate-'));
  const protos = filesIn(join('proto', from), '.proto').map((name) => join('proto', from, name));
  if (hasTypes)
    execFileSync(process.execPath, [
      GENERATOR,
      ...FLAGS.split(' '),
      '--importFileExtension=.ts',
      '-O',
      scratch,
      ...protos,
    ]);
  const descriptor = JSON.stringify(protobuf.loadSync(protos).toJSON(), undefined, 2);
  writeFileSync(
    join(scratch, 'descriptor.ts'),
    `// Generated from proto/${from} by \`npm run generate\`.\nexport const descriptor: object = ${descriptor};\n`,
  );

  if (!process.argv.includes('--check')) {
    rmSync(to, { recursive: true, force: true });
    cpSync(scratch, to, { recursive: true });
  } else if (!existsSync(to) || contents(to) !== contents(scratch)) {
    console.error(`${to} does not match proto/${from}. Run: npm run generate`);
    process.exitCode = 1;
  }
  rmSync(scratch, { recursive: true });
}

function filesIn(folder: string, extension: string): string[] {
  return readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith(extension))
    .toSorted();
}

function contents(folder: string): string {
  return filesIn(folder, '.ts')
    .map((name) => name + readFileSync(join(folder, name), 'utf8'))
    .join('');
}
