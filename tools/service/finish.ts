import { spawnSync } from 'node:child_process';

const STEPS = [
  // Links the new project. Nothing has to be fetched or built.
  'npm install --offline --ignore-scripts --no-audit --no-fund --loglevel=error',
  'npm run --silent k8s:generate',
  'npm run --silent certs -- init',
];

/** Makes what follows from the new files. Each step is safe to repeat. */
export function finish(root: string, name: string): void {
  for (const [at, step] of STEPS.entries()) {
    if (spawnSync(step, { cwd: root, shell: true, stdio: 'inherit' }).status === 0) continue;
    const rest = STEPS.slice(at).join('\n  ');
    throw new Error(
      `The files of ${name} are written, but a step failed. Mend what it says above, and run:\n  ${rest}`,
    );
  }
  console.log(`\n✓ Added ${name}. Run it with: npx nx serve ${name}`);
  console.log('  Nobody may call it yet. To let the gateway, add this to its entry in mesh.yaml:');
  console.log('    allow: { gateway: [GET /hello] }');
  console.log('  Then run: npm run k8s:generate');
}
