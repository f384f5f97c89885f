// `handfast`. Every name here is supported in all later releases.
export { HandfastError } from '@handfast/base';
export { type Caller, callerOf } from './caller.ts';
export { grpcError, unary } from './grpc/handlers.ts';
export { type PromiseClient, promiseClient } from './grpc/promise-client.ts';
export type { FetchInit } from './https/mesh-request.ts';
export { joinMesh } from './join-mesh.ts';
export type { Limits } from './limits.ts';
export type { Logger } from './log.ts';
export type { MeshOptions } from './member.ts';
export type { Mesh } from './mesh.ts';
export { requestId } from './request-scope.ts';
export { withRequest } from './with-request.ts';
