export { checked } from './checked.ts';
export { openKeyring } from './keyring.ts';
export { KEYS } from './keys.ts';
export { Outage, reasonOf } from './outage.ts';
export * from './protos.ts';
export * as rules from './rules.ts';
export { runService } from './service.ts';
export { isLoopbackName, readSettings, type Settings } from './settings.ts';
export { bearerToken, openSignIn, type SignIn, type User } from './sign-in.ts';
