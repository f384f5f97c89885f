import { sql, type Migration } from 'kysely';

export interface Tables {
  products: { sku: string; name: string; priceCents: number; stock: number };
  /** `lines` is JSON: what was taken from stock. It is null once that has been given back. */
  reservations: { id: string; lines: string | null };
}

/** The same steps run on SQLite and PostgreSQL. Add new ones; never edit one that has been released. */
export const migrations: Record<string, Migration> = {
  '001-stock': {
    async up(db) {
      await db.schema
        .createTable('products')
        .addColumn('sku', 'text', (column) => column.primaryKey())
        .addColumn('name', 'text', (column) => column.notNull())
        .addColumn('price_cents', 'integer', (column) => column.notNull())
        .addColumn('stock', 'integer', (column) => column.notNull().check(sql`stock >= 0`))
        .execute();
      await db.schema
        .createTable('reservations')
        .addColumn('id', 'text', (column) => column.primaryKey())
        .addColumn('lines', 'text')
        .execute();
    },
  },
  '002-catalogue': {
    async up(db) {
      await db
        .insertInto('products')
        .values([
          { sku: 'cord', name: 'Braided cord', price_cents: 1200, stock: 500 },
          { sku: 'key', name: 'Brass key', price_cents: 850, stock: 1000 },
          { sku: 'padlock', name: 'Iron padlock', price_cents: 2400, stock: 200 },
          { sku: 'ring', name: 'Signet ring', price_cents: 8900, stock: 50 },
          { sku: 'wax', name: 'Sealing wax', price_cents: 450, stock: 5000 },
        ])
        .execute();
    },
  },
};
