import type { Migration } from 'kysely';

export interface OrderRow {
  id: string;
  buyer: string;
  /** Null once abandoned, which frees the key for another try. */
  idempotencyKey: string | null;
  /** An order leaves `pending` once, one way or the other. */
  state: 'pending' | 'confirmed' | 'abandoned';
  /** JSON, as asked for. */
  items: string;
  sealedAddress: string;
  placedAt: string;
  /** When somebody last worked on it. */
  touchedAt: string;
  /** JSON, as priced by inventory. Set, with the receipt, on confirmation. */
  lines: string | null;
  receipt: string | null;
}

export interface Tables {
  orders: OrderRow;
}

/** The same steps run on SQLite and PostgreSQL. Add new ones; never edit one that has been released. */
export const migrations: Record<string, Migration> = {
  '001-orders': {
    async up(db) {
      let table = db.schema.createTable('orders').addColumn('id', 'text', (column) => column.primaryKey());
      for (const name of ['buyer', 'state', 'items', 'sealed_address', 'placed_at', 'touched_at']) {
        table = table.addColumn(name, 'text', (column) => column.notNull());
      }
      for (const name of ['idempotency_key', 'lines', 'receipt']) table = table.addColumn(name, 'text');
      await table.execute();

      const index = (name: string, columns: string[]) => db.schema.createIndex(name).on('orders').columns(columns);
      await index('orders_by_key', ['buyer', 'idempotency_key']).unique().execute();
      await index('orders_by_buyer', ['buyer', 'state', 'placed_at', 'id']).execute();
      await index('orders_by_state', ['state', 'touched_at']).execute();
    },
  },
};
