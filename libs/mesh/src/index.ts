// `handfast`. Every name here is supported in all later releases.
export { HandfastError } from '@handfast/base';
export { type Caller, callerOf } from './connection/caller.ts';
export { grpcError, unary } from './inbound/grpc/handlers.ts';
export { type PromiseClient, promiseClient } from './outbound/grpc/promise-client.ts';
export type { FetchInit } from './outbound/https/request.ts';
export { joinMesh } from './join-mesh.ts';
export type { Limits } from './member/limits.ts';
export type { Logger } from './telemetry/log.ts';
export type { MeshOptions } from './member/member.ts';
export type { Mesh } from './mesh.ts';
export { requestId } from './call/request-scope.ts';
export { withRequest } from './call/with-request.ts';
