import base from '../../jest.config.js';

/** @type {import('jest').Config} */
export default {
  ...base,
  rootDir: '../..',
  roots: ['<rootDir>/interop/cluster'],
  // Not .test.ts, so that no run but the isolated one picks it up.
  testMatch: ['**/*.isolated.ts'],
  testTimeout: 600_000,
  maxWorkers: 1,
  verbose: true,
};
