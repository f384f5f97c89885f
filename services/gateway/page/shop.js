import { api, token } from './api.js';
import { find, make, on } from './dom.js';

/** @typedef {{ sku: string, name: string, priceCents: number }} Product */
/** @typedef {{ id: string, items: (Product & { quantity: number })[], totalCents: number, address: string, placedAt: string, receipt: string }} Order */

const form = find('order', HTMLFormElement);
const address = find('address', HTMLTextAreaElement);
const orders = find('orders', HTMLElement);

/** @type {{ product: Product, input: HTMLInputElement }[]} */
let basket = [];
/** @type {string | null} */
let nextPage = null;
// One key for one version of the form, so that pressing the button again after a failure cannot order twice.
let idempotencyKey = crypto.randomUUID();

form.addEventListener('input', changed);
on('more', 'click', () => showOrders(nextPage ?? ''));
on('order', 'submit', async () => {
  const items = basket
    .map(({ product, input }) => ({ sku: product.sku, quantity: Number(input.value) }))
    .filter(({ quantity }) => quantity > 0);
  if (!token()) throw new Error('Sign in to place an order.');
  if (items.length === 0) throw new Error('Choose at least one product.');

  await api('/api/orders', { items, address: address.value }, { 'idempotency-key': idempotencyKey });
  form.reset();
  changed();
  find('order-status', HTMLElement).textContent = 'Thank you. Your order has been placed.';
  await Promise.all([showProducts(), showOrders()]);
});

export async function showProducts() {
  /** @type {(Product & { stock: number })[]} */
  const products = await api('/api/products');
  basket = [];
  const rows = products.map((product) => {
    const { name, priceCents, stock } = product;
    const input = make('input', {
      type: 'number',
      min: '0',
      max: String(stock),
      placeholder: '0',
      ariaLabel: `Quantity of ${name}`,
    });
    basket.push({ product, input });
    const facts = make(
      'p',
      { className: 'hint' },
      `${money(priceCents)} · ${stock > 0 ? `${stock} in stock` : 'sold out'}`,
    );
    return make('li', { className: 'row spread' }, make('div', {}, name, facts), input);
  });
  find('products', HTMLElement).replaceChildren(...rows);
  changed();
}

export async function showOrders(cursor = '') {
  /** @type {{ orders: Order[], next: string | null }} */
  const page = await api(`/api/orders?cursor=${encodeURIComponent(cursor)}`);
  if (!cursor) orders.replaceChildren();
  orders.append(...page.orders.map(orderRow));
  nextPage = page.next;
  find('more', HTMLElement).hidden = !nextPage;
  find('no-orders', HTMLElement).hidden = orders.childElementCount > 0;
}

/** @param {Order} order */
function orderRow({ id, items, totalCents, address, placedAt, receipt }) {
  const what = items.map(({ quantity, name }) => `${quantity} × ${name}`).join(', ');
  const link = make('a', { href: `data:application/jose,${receipt}`, download: `receipt-${id}.jws` }, 'Signed receipt');
  return make(
    'li',
    {},
    make('p', { className: 'row spread' }, what, make('b', {}, money(totalCents))),
    make('p', { className: 'hint typed' }, address),
    make('p', { className: 'hint' }, `${new Date(placedAt).toLocaleString()} · `, link),
  );
}

function changed() {
  idempotencyKey = crypto.randomUUID();
  const total = basket.reduce((sum, { product, input }) => sum + product.priceCents * Number(input.value), 0);
  find('total', HTMLOutputElement).value = money(total);
}

/** @param {number} cents */
function money(cents) {
  return (cents / 100).toLocaleString(undefined, { style: 'currency', currency: 'EUR' });
}
