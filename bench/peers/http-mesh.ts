import { joinMesh } from 'handfast';
import type { Contender } from './contender.ts';
import { noteListener, textOf } from './note-listener.ts';

export const mesh: Contender = {
  serve: async () => (await joinMesh('api')).serveHttps(noteListener),
  async connect() {
    const web = await joinMesh('web');
    return (done) =>
      void web
        .fetch('api', '/note')
        .then((response) => response.json())
        .then((note) => done(null, textOf(note)), done);
  },
};
