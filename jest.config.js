/** @type {import('jest').Config} */
export default {
  roots: ['libs', 'services', 'scripts', 'tools', 'k8s', 'e2e'],
  testMatch: ['**/*.test.ts'],
  // A suite of its own, which keeps `npm test` short.
  testPathIgnorePatterns: ['/node_modules/', '/differential/'],
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': ['@swc/jest', { jsc: { target: 'es2023', parser: { syntax: 'typescript' } } }] },
  moduleNameMapper: {
    '^handfast$': '<rootDir>/libs/mesh/src/index.ts',
    '^handfast/certs$': '<rootDir>/libs/acme/src/exported.ts',
    '^handfast/probe$': '<rootDir>/libs/probe/src/exported.ts',
    '^handfast/testing$': '<rootDir>/libs/testing/src/index.ts',
  },
  globalSetup: '<rootDir>/fixtures/mesh/src/build-cli.js',
  testTimeout: 60_000,
  // Most tests wait on sockets and child processes, so two workers pay off even on two cores.
  maxWorkers: 2,
};
