import { readFileSync, writeFileSync } from 'node:fs';
import { Child } from '../harness/child.ts';
import { freePort, untilOpen } from './ports.ts';

/** In `tcp` mode a sidecar only passes bytes on. In the others it sees each call, as it must to apply a rule to it. */
export type SidecarMode = 'tcp' | 'h2' | 'http/1.1';

/** Two HAProxy processes that speak mutual TLS to each other, and plain text to the client and to `serverPort`. */
export async function startSidecars(certs: string, mode: SidecarMode, serverPort: number) {
  const [port, tlsPort] = [await freePort(), await freePort()];
  const plain = mode === 'h2' ? 'proto h2' : '';
  const tls = (service: string) => {
    const pair = ['tls.crt', 'tls.key'].map((name) => readFileSync(`${certs}/${service}/${name}`));
    writeFileSync(`${certs}/${service}.pem`, Buffer.concat(pair), { mode: 0o600 });
    const alpn = mode === 'tcp' ? '' : `alpn ${mode}`;
    return `ssl crt ${certs}/${service}.pem ca-file ${certs}/${service}/ca.crt verify required ssl-min-ver TLSv1.3 ${alpn}`;
  };
  const start = (service: string, lines: string[]) => {
    const config = [
      'global',
      'maxconn 1000',
      // A second thread is slower on a machine that the client and the server already fill.
      'nbthread 1',
      'listen sidecar',
      ...['connect', 'client', 'server'].map((side) => `timeout ${side} 10m`),
      ...(mode === 'tcp' ? ['mode tcp'] : ['mode http', 'http-reuse always']),
      ...lines,
    ];
    writeFileSync(`${certs}/${service}.cfg`, `${config.join('\n')}\n`);
    return new Child('haproxy', ['-db', '-f', `${certs}/${service}.cfg`]);
  };

  const sidecars = [
    start('web', [`bind 127.0.0.1:${port} ${plain}`, `server api 127.0.0.1:${tlsPort} ${tls('web')}`]),
    start('api', [
      `bind 127.0.0.1:${tlsPort} ${tls('api')}`,
      mode === 'tcp' ? '' : 'http-request deny unless { path /testing.v1.Echo/Say /note }',
      `server app 127.0.0.1:${serverPort} ${plain}`,
    ]),
  ];
  await untilOpen(tlsPort);
  await untilOpen(port);
  return { port, sidecars };
}
