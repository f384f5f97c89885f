import { promisify } from 'node:util';
import { type ChannelCredentials, credentials, Server, ServerCredentials } from '@grpc/grpc-js';
import { type Contender, filesOf } from './contender.ts';
import { callsTo, Echo, handlers } from './echo-service.ts';

/** Whatever costs time and can be turned off is off. */
const OPTIONS = {
  'grpc.enable_channelz': 0,
  'grpc.enable_retries': 0,
  'grpc.enable_http_proxy': 0,
  'grpc.ssl_target_name_override': 'api',
};

export const plaintext = grpcJs(
  () => ServerCredentials.createInsecure(),
  () => credentials.createInsecure(),
);

export const mutualTls = grpcJs(
  () => {
    const { ca, key, cert } = filesOf('api');
    return ServerCredentials.createSsl(ca, [{ private_key: key, cert_chain: cert }], true);
  },
  () => {
    const { ca, key, cert } = filesOf('web');
    return credentials.createSsl(ca, key, cert);
  },
);

function grpcJs(ofServer: () => ServerCredentials, ofClient: () => ChannelCredentials): Contender {
  return {
    serve(port) {
      const server = new Server(OPTIONS);
      server.addService(Echo.service, handlers);
      return promisify(server.bindAsync.bind(server))(`127.0.0.1:${port}`, ofServer());
    },
    connect: (port, deadlineMs) => callsTo(new Echo(`ipv4:127.0.0.1:${port}`, ofClient(), OPTIONS), deadlineMs),
  };
}
