import { PostgresDialect, type Dialect, type PostgresPoolClient } from 'kysely';
import pg from 'pg';
import { Outage } from './outage.ts';

const TIMEOUT_MS = 4000;
// SQLSTATEs that speak of the server and not of the query: no connection, no resources, shutdown, timeout, read-only.
const SERVER_TROUBLE = /^(08|53|57|25P03|25006)/;

/** At most ten connections, and no wait without an end. TLS is set in the URL: `?sslmode=verify-full`. */
export function postgresPool(url: string): pg.Pool {
  const pool = new pg.Pool({
    connectionString: url,
    max: 10,
    keepAlive: true,
    connectionTimeoutMillis: TIMEOUT_MS,
    query_timeout: TIMEOUT_MS,
    statement_timeout: TIMEOUT_MS,
    // Frees the row locks of a replica that froze or lost its network in mid-transaction.
    idle_in_transaction_session_timeout: TIMEOUT_MS,
  });
  // A lost connection fails its next query, which reports it. Without listeners it would also end the process.
  const reportedByQuery = () => {};
  return pool.on('error', reportedByQuery).on('connect', (client) => client.on('error', reportedByQuery));
}

export function postgresDialect(url: string): Dialect {
  const pool = postgresPool(url);

  async function connect(): Promise<PostgresPoolClient> {
    const client = await pool.connect().catch(outage);
    const query = (sql: string, parameters: unknown[]) =>
      client.query(sql, parameters).catch((error: unknown) => {
        if (error instanceof pg.DatabaseError && !SERVER_TROUBLE.test(error.code ?? '')) throw error;
        // After a timeout nobody knows what state the connection is in, so it must not serve anyone else.
        void client.end();
        return outage(error);
      });
    // Kysely's type also covers cursors, which the shop does not use.
    return { query, release: (discard?: boolean) => client.release(discard) } as unknown as PostgresPoolClient;
  }

  return new PostgresDialect({ pool: { connect, end: () => pool.end() } });
}

function outage(error: unknown): never {
  throw new Outage('PostgreSQL', 'DATABASE_URL', error);
}
