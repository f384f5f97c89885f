import { readFileSync } from 'node:fs';
import { generateManifests, loadTopology } from '@handfast/topology';
import { expect, test } from '@jest/globals';

const OPTIONS = { issuer: 'handfast', scraperNamespace: 'monitoring', ttl: 90 * 86_400_000 };

test('the committed files are what mesh.yaml gives (to mend this: npm run k8s:generate)', () => {
  const { files, warnings } = generateManifests(loadTopology('mesh.yaml'), OPTIONS);
  for (const [path, text] of files) expect(readFileSync(`k8s/generated/${path}`, 'utf8')).toBe(text);
  expect(warnings).toEqual([]);
});
