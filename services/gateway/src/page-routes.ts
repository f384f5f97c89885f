import { readdir, readFile } from 'node:fs/promises';
import { extname } from 'node:path';
import type { App } from './app.ts';

const FOLDER = new URL('../page/', import.meta.url);
const TYPES: Record<string, string> = {
  '.html': 'text/html',
  '.css': 'text/css',
  '.js': 'text/javascript',
  '.svg': 'image/svg+xml',
};

/** A route for each file, read at start-up, so that no request ever names a path on disk. */
export async function pageRoutes(app: App): Promise<void> {
  for (const name of await readdir(FOLDER)) {
    const type = TYPES[extname(name)];
    if (!type) continue;
    const content = await readFile(new URL(name, FOLDER));
    app.get(name === 'index.html' ? '/' : `/${name}`, { config: { public: true } }, (_, reply) => {
      reply.type(`${type}; charset=utf-8`).send(content);
    });
  }
}
