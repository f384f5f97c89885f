import { expect, test } from '@jest/globals';
import { importFault } from './import-fault.js';

test.each([
  ['libs/mesh/src/inbound/grpc/call.ts', '../policy.ts'],
  ['libs/mesh/src/inbound/grpc/call.ts', '../../wire/grpc/frames.ts'],
  ['libs/mesh/src/join-mesh.ts', './admin/admin-server.ts'],
  ['libs/mesh/src/call/tracing.test.ts', '../join-mesh.ts'],
  ['libs/mesh/src/call/tracing.test.ts', '@handfast/certs'],
  ['libs/probe/src/index.ts', './doctor/doctor.ts'],
  ['libs/certs/src/fleet/kubernetes/secrets.ts', '../confirmation.ts'],
  ['libs/certs/src/operations/backup.ts', '@handfast/crypto'],
  ['libs/cli/src/commands/program.ts', '../../../../package.json'],
  ['services/payments/src/main.ts', 'handfast/certs'],
  ['services/payments/src/main.ts', '@handfast/shop/database'],
])('%s may import %s', (file, specifier) => {
  expect(importFault(file, specifier)).toBeUndefined();
});

test.each([
  ['libs/mesh/src/call/tracing.ts', '../telemetry/log.ts', 'call may not import telemetry'],
  ['libs/mesh/src/inbound/policy.ts', '../outbound/dial.ts', 'inbound may not import outbound'],
  ['libs/mesh/src/inbound/policy.ts', './grpc/call.ts', 'inbound may not import inbound/grpc'],
  ['libs/mesh/src/inbound/grpc/call.ts', '../https/server.ts', 'inbound/grpc may not import inbound/https'],
  ['libs/mesh/src/inbound/grpc/call.ts', '../../outbound/pool.ts', 'inbound/grpc may not import outbound'],
  ['libs/mesh/src/admin/status.ts', '../join-mesh.ts', 'admin may not import .'],
  ['libs/mesh/src/extra/thing.ts', '../call/tracing.ts', 'extra needs a place'],
  ['libs/certs/src/disk/lock.ts', '../encoding/asn1.ts', 'disk may not import encoding'],
  ['libs/probe/src/scan/scan.ts', '../index.ts', 'gathers the whole library'],
  ['libs/mesh/src/call/tracing.ts', '@handfast/certs/lock', 'mesh may not import certs'],
  ['libs/cli/src/terminal.ts', 'handfast', 'cli may not import handfast'],
  ['libs/extra/src/index.ts', '@handfast/base', 'extra may not import base'],
  ['libs/mesh/src/call/tracing.ts', '@handfast/mesh-fixtures/pki', 'mesh may not import mesh-fixtures'],
  ['services/chat/src/main.ts', '@handfast/mesh', 'services/chat may not import mesh'],
  ['services/chat/src/main.ts', '@handfast/orders/tables', 'services/chat may not import orders'],
  ['libs/mesh/src/call/tracing.test.ts', '../../../certs/src/index.ts', 'Import libs/certs by its name'],
  ['interop/shop.test.ts', '../e2e/fixtures/load.ts', 'Import e2e by its name'],
])('%s may not import %s', (file, specifier, reason) => {
  expect(importFault(file, specifier)).toContain(reason);
});
