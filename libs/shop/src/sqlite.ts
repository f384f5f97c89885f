import { closeSync, mkdirSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import { HandfastError } from 'handfast';
import { CompiledQuery, SqliteAdapter, SqliteDriver, SqliteIntrospector, SqliteQueryCompiler } from 'kysely';
import type { DatabaseConnection, Dialect, SqliteDatabase, SqliteStatement } from 'kysely';
import Database from 'libsql';
import { reasonOf } from './outage.ts';

/** SQLite in one file, which several processes on one machine may share. */
export function sqliteDialect(path: string): Dialect {
  const database = open(path);
  return {
    createDriver: () => new LockingDriver({ database }),
    createAdapter: () => new TransactionalAdapter(),
    createQueryCompiler: () => new SqliteQueryCompiler(),
    createIntrospector: (db) => new SqliteIntrospector(db),
  };
}

// A plain BEGIN takes the write lock late, and then fails instead of waiting if another process has written.
class LockingDriver extends SqliteDriver {
  override async beginTransaction(connection: DatabaseConnection): Promise<void> {
    await connection.executeQuery(CompiledQuery.raw('begin immediate'));
  }
}

// With migrations in a transaction, a crash leaves no half schema, and the write lock is the migration lock.
class TransactionalAdapter extends SqliteAdapter {
  override get supportsTransactionalDdl(): boolean {
    return true;
  }
}

function open(path: string): SqliteDatabase {
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    closeSync(openSync(path, 'a', 0o600));
    const database = new Database(path);
    database.exec('pragma busy_timeout = 4000');
    useWriteAheadLog(database);

    // libsql frees statements late, so each is prepared once. Values are always parameters, which keeps them few.
    const statements = new Map<string, SqliteStatement>();
    return {
      close: () => database.close(),
      prepare(sql) {
        const statement = statements.get(sql) ?? (database.prepare(sql) as SqliteStatement);
        statements.set(sql, statement);
        return statement;
      },
    };
  } catch (error) {
    const fix = 'Point SHOP_DATA at a folder that this user may write, or set DATABASE_URL.';
    throw new HandfastError('DATABASE_UNUSABLE', `${path} cannot be opened: ${reasonOf(error)}.`, fix);
  }
}

function useWriteAheadLog(database: Database.Database): void {
  try {
    database.exec('pragma journal_mode = wal');
  } catch (error) {
    // This one statement does not wait for a lock. Its holder is another replica that is making the same change.
    if ((error as { code?: string }).code !== 'SQLITE_BUSY') throw error;
  }
}
