import { join } from 'node:path';
import { HandfastError } from 'handfast';
import { CamelCasePlugin, Kysely, Migrator, type Migration } from 'kysely';
import { reasonOf } from './outage.ts';
import type { Settings } from './settings.ts';

/** Opens PostgreSQL if DATABASE_URL is set, or else the service's own SQLite file, and brings the schema up to date. */
export async function openDatabase<Tables>(
  service: string,
  migrations: Record<string, Migration>,
  { DATABASE_URL, SHOP_DATA }: Pick<Settings, 'DATABASE_URL' | 'SHOP_DATA'>,
): Promise<Kysely<Tables>> {
  const dialect = DATABASE_URL
    ? (await import('./postgres.ts')).postgresDialect(DATABASE_URL)
    : (await import('./sqlite.ts')).sqliteDialect(join(SHOP_DATA, `${service}.db`));
  const db = new Kysely<Tables>({ dialect, plugins: [new CamelCasePlugin()] });

  // Replicas that start together take turns, and services that share a database keep separate records.
  const { error } = await new Migrator({
    db: db.withoutPlugins(),
    provider: { getMigrations: () => Promise.resolve(migrations) },
    migrationTableName: `${service}_migrations`,
    migrationLockTableName: `${service}_migrations_lock`,
  }).migrateToLatest();
  if (!error) return db;

  await db.destroy();
  if (error instanceof HandfastError) throw error;
  throw new HandfastError(
    'MIGRATION_FAILED',
    `The tables of ${service} cannot be brought up to date: ${reasonOf(error)}.`,
    'Check that the database user may create tables, and that no newer release has migrated them.',
  );
}
