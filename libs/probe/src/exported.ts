// `handfast/probe`. Every name here is supported in all later releases.
export { check, type CheckOptions, type CheckReport } from './check/check.ts';
export { doctor } from './doctor/doctor.ts';
export type { DoctorOptions } from './doctor/plan.ts';
export type { DoctorReport } from './doctor/report.ts';
export type { Finding } from './finding.ts';
export { scan, type ScanOptions, type ScanResult } from './scan/scan.ts';
