// Loaded into each service of the soak. From one SIGUSR2 to the next, it answers 500, whatever its handlers have done.
import { ServerResponse } from 'node:http';

let isFailing = false;
process.on('SIGUSR2', () => (isFailing = !isFailing));

const writeHead = Reflect.get(ServerResponse.prototype, 'writeHead');
ServerResponse.prototype.writeHead = function (status, ...rest) {
  // The admin port is the one without TLS, and the mesh's own refusals have a code.
  const isHandlers = 'encrypted' in this.req.socket && !rest[0]?.['handfast-code'];
  return writeHead.call(this, isFailing && isHandlers ? 500 : status, ...rest);
};
