import { createRequire } from 'node:module';

// Node 20 takes a package whose manifest it once failed to open for one that is not there. So those that are loaded
// on demand are looked up now, while files can evidently be opened.
for (const name of ['pino', '@grpc/reflection']) {
  try {
    createRequire(import.meta.url).resolve(name);
  } catch {
    // A bundler has taken it in, or loading it will say what is wrong.
  }
}

/** Loads once. A failure, such as having no descriptor to read a module with, is not remembered. */
export function lazy<T>(load: () => Promise<T>): () => Promise<T> {
  let loading: Promise<T> | undefined;
  return () =>
    (loading ??= load().catch((error: unknown) => {
      loading = undefined;
      throw error;
    }));
}
