import { signOut } from './api.js';
import { joinRoom } from './chat.js';
import { find, on, report } from './dom.js';
import { showOrders, showProducts } from './shop.js';
import { signIn } from './sign-in.js';

on('sign-out', 'click', signOut);
showProducts().catch(report);

try {
  find('user', HTMLElement).textContent = await signIn();
  find('account', HTMLElement).hidden = false;
  joinRoom();
  await showOrders();
} catch (error) {
  report(error);
}
