// The API server, as the node sees it: with a node's rights, and no more.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { Agent, request } from 'undici';
import { API, STATE } from '../layout.ts';

let dispatcher;

async function send(method, path, body) {
  const [ca, cert, key] = ['ca.crt', 'node.crt', 'node.key'].map((file) => readFileSync(join(STATE, file)));
  dispatcher ??= new Agent({ connect: { ca, cert, key }, bodyTimeout: 0 });
  const headers = { 'content-type': `application/${method === 'PATCH' ? 'merge-patch+json' : 'json'}` };
  const answer = await request(API + path, { method, headers, body: JSON.stringify(body), dispatcher });
  if (answer.statusCode < 300) return answer.body;
  const { message } = await answer.body.json();
  throw Object.assign(new Error(`${method} ${path}: ${message}`), { status: answer.statusCode });
}

export const call = async (method, path, body?) => (await send(method, path, body)).json();

/** For `catch`: what is not there gives `undefined`. */
export function unlessGone(error) {
  if (error.status !== 404) throw error;
}

/** Keeps a Map, by UID, of the objects at this path, and tells of each change. */
export function watch(path, onChange = (_object) => {}) {
  const objects = new Map();
  async function follow() {
    for await (const line of createInterface(
      await send('GET', `${path}${path.includes('?') ? '&' : '?'}watch=1&resourceVersion=0&timeoutSeconds=3600`),
    )) {
      const { type, object } = JSON.parse(line);
      if (type === 'ERROR') throw new Error(object.message);
      if (type === 'DELETED') objects.delete(object.metadata.uid);
      else objects.set(object.metadata.uid, object);
      onChange(object);
    }
    throw new Error(`The watch of ${path} has ended`);
  }
  void follow();
  return objects;
}

export const pathOf = ({ metadata }, plural = 'pods', name = metadata.name) =>
  `/api/v1/namespaces/${metadata.namespace}/${plural}/${name}`;
