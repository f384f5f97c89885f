import { describe } from '@jest/globals';
import { testPlacing } from './fixtures/placing-suite.ts';

describe('on SQLite', () => {
  testPlacing();
});
