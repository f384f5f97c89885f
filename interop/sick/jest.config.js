import isolated from '../cluster/jest.config.js';

/** @type {import('jest').Config} */
export default { ...isolated, roots: ['<rootDir>/interop/sick'], testTimeout: 180_000, maxWorkers: 3 };
