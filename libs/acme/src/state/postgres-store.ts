import { codeOf } from '@handfast/base';
import { keySealer, type Sealer } from './sealer.ts';
import type { AcmeStore } from './store.ts';

/** What is needed of a `pg.Pool`. Every statement stands alone, so a transaction pooler will do. */
interface Pool {
  query(sql: string, values: unknown[]): Promise<{ rows: unknown[] }>;
}

const CREATE =
  'CREATE TABLE IF NOT EXISTS handfast_acme (name text PRIMARY KEY, revision bigint NOT NULL, sealed text NOT NULL)';
const SELECT = 'SELECT revision, sealed FROM handfast_acme WHERE name = $1';
const LIST = 'SELECT name FROM handfast_acme ORDER BY name';
const INSERT =
  'INSERT INTO handfast_acme (name, revision, sealed) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING RETURNING name';
const UPDATE =
  'UPDATE handfast_acme SET revision = $2, sealed = $3 WHERE name = $1 AND revision = $2::bigint - 1 RETURNING name';

const UNDEFINED_TABLE = '42P01';
// IF NOT EXISTS does not cover two sessions that create the table at the same moment.
const CREATED_MEANWHILE = ['23505', '42P07', '42710'];

/**
 * A store that replicas share, in the table `handfast_acme`. The whole state is sealed, so the database alone can
 * neither read a key nor plant an answer to a challenge.
 *
 * @param sealing Keys of 32 bytes in base64, the first of which seals; or your own `seal` and `unseal`.
 */
export function postgresAcmeStore(pool: Pool, sealing: { keys: readonly string[] } | Sealer): AcmeStore {
  const sealer = 'keys' in sealing ? keySealer(sealing.keys) : sealing;

  async function query(sql: string, values: unknown[]): Promise<unknown[]> {
    try {
      return (await pool.query(sql, values)).rows;
    } catch (error) {
      if (codeOf(error) !== UNDEFINED_TABLE) throw error;
    }
    await pool.query(CREATE, []).catch((error: unknown) => {
      if (!CREATED_MEANWHILE.includes(codeOf(error))) throw error;
    });
    return (await pool.query(sql, values)).rows;
  }

  return {
    async read(name) {
      const [row] = (await query(SELECT, [name])) as { revision: string; sealed: string }[];
      return row && { revision: Number(row.revision), text: await sealer.unseal(name, row.sealed) };
    },
    async write(name, revision, text) {
      const rows = await query(revision === 1 ? INSERT : UPDATE, [name, revision, await sealer.seal(name, text)]);
      return rows.length === 1;
    },
    listDocuments: async () => ((await query(LIST, [])) as { name: string }[]).map(({ name }) => name),
  };
}
