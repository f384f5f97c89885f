import { testPlacing } from '@handfast/shop-fixtures/placing-suite';
import { describe } from '@jest/globals';

describe('on SQLite', () => {
  testPlacing();
});
