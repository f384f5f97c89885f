export { mayCall, type Permission } from './check/may-call.ts';
export { USAGE_CODES } from './doctor/doctor.ts';
export type { Attempt } from './doctor/report.ts';
export { type EchoOptions, type EchoReport, sendEchoes } from './echo/echo-client.ts';
export { echo, serveEchoes } from './echo/echo-server.ts';
export { shownTarget } from './endpoint.ts';
export * from './exported.ts';
export { listenAt } from './listen-at.ts';
export { linesOf } from './scan/host-list.ts';
