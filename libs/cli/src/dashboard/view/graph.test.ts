import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { graphOf } from './graph.ts';

test('any graph can be drawn, with cycles, loops and awkward names', () => {
  const name = fc.constantFrom('a', 'b', 'c', 'd', 'constructor', '__proto__', '');
  fc.assert(
    fc.property(fc.uniqueArray(fc.tuple(name, name), { selector: String, maxLength: 14 }), (pairs) => {
      const edges = pairs.map(([caller, callee]) => ({
        caller,
        callee,
        rules: [],
        perSecond: 0,
        failed: 0,
        denied: 0,
        limited: 0,
      }));
      const { source } = graphOf({ topology: { services: new Map([['a', { admin: [] }]]) }, replicas: [], edges });
      expect(source.match(/class="edge /g) ?? []).toHaveLength(pairs.length);
      expect(source).not.toMatch(/NaN|Infinity|d=""/);
    }),
    { seed: 1, numRuns: 40 },
  );
});
