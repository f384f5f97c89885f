// `nx build <service>`, which runs in the service's folder.
import { defineConfig } from 'tsdown';
import { bundling } from './bundling.ts';

export default defineConfig({ ...bundling, cwd: process.cwd(), entry: 'src/main.ts', outDir: 'dist' });
