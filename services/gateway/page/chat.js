import { api, signOut, token } from './api.js';
import { find, make, on } from './dom.js';

/** @typedef {{ id: string, user: string, text: string, at: string }} Message */

const MAX_SHOWN = 500;
const TOKEN_EXPIRED = 4401;

const messages = find('messages', HTMLElement);
const status = find('chat-status', HTMLElement);
const input = find('text', HTMLInputElement);

/** @type {WebSocket | undefined} */
let current;

on('room-form', 'submit', joinRoom);
on('say', 'submit', () => {
  if (current?.readyState !== WebSocket.OPEN)
    throw new Error(token() ? 'The chat is not connected yet.' : 'Sign in to chat.');
  current.send(JSON.stringify({ text: input.value }));
  input.value = '';
});

export function joinRoom() {
  if (!token()) throw new Error('Sign in to chat.');
  current?.close();
  messages.replaceChildren();
  connect(find('room', HTMLInputElement).value, '', 0);
}

/**
 * @param {string} room
 * @param {string} after The last message shown. Resuming from it is why a reconnect loses and repeats nothing.
 * @param {number} failures
 */
function connect(room, after, failures) {
  const socket = new WebSocket(`wss://${location.host}/ws?${new URLSearchParams({ room, after })}`, [
    'chat.v1',
    `bearer.${token()}`,
  ]);
  current = socket;

  socket.addEventListener('open', () => {
    failures = 0;
    // If the room is still empty, all that it ever holds is news. Without an ID, a reconnect would get only the last 50.
    after ||= '0';
    status.textContent = `Connected to ${room}.`;
  });

  socket.addEventListener('message', ({ data }) => {
    /** @type {unknown} */
    const parsed = JSON.parse(String(data));
    const frame = /** @type {Message | { error: { message: string } }} */ (parsed);
    if ('error' in frame) return show(make('p', { className: 'hint' }, frame.error.message));
    after = frame.id;
    const time = make('time', { className: 'hint' }, new Date(frame.at).toLocaleTimeString([], { timeStyle: 'short' }));
    show(make('div', {}, make('bdi', {}, frame.user), ' ', time, make('p', { className: 'typed' }, frame.text)));
  });

  socket.addEventListener('close', ({ code }) => {
    if (current !== socket) return;
    if (code === TOKEN_EXPIRED) return signOut();
    status.textContent = 'Reconnecting…';
    // A browser hides why an upgrade failed. If it was the token, this request finds out and signs out.
    if (failures === 2) api('/api/me').catch(() => {});
    const pause = Math.min(250 * 2 ** failures, 5000) * (0.5 + Math.random());
    setTimeout(() => current === socket && connect(room, after, failures + 1), pause);
  });
}

/** @param {HTMLElement} entry */
function show(entry) {
  const atEnd = messages.scrollHeight - messages.scrollTop - messages.clientHeight < 40;
  messages.append(entry);
  if (messages.childElementCount > MAX_SHOWN) messages.firstElementChild?.remove();
  if (atEnd) messages.scrollTop = messages.scrollHeight;
}
