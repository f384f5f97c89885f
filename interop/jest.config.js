import base from '../jest.config.js';

/** @type {import('jest').Config} */
export default { ...base, rootDir: '..', roots: ['<rootDir>/interop'], testTimeout: 120_000 };
