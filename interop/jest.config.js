import base from '../jest.config.js';

/** @type {import('jest').Config} */
export default {
  ...base,
  rootDir: '..',
  roots: ['<rootDir>/interop'],
  testTimeout: 120_000,
  // The longest tests mostly wait: for a back-off, a lease or a certificate's end.
  maxWorkers: 3,
  testSequencer: '<rootDir>/interop/longest-first.js',
};
