import { ServerInterceptingCall, type ServerInterceptor } from '@grpc/grpc-js';
import { record } from './journal.js';

export const interceptor: ServerInterceptor = ({ path }, call) => {
  record('interceptor', path);
  return new ServerInterceptingCall(call);
};
