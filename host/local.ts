import { join } from 'node:path';

// What the daemon and a client on the same machine must agree on.

export const DEFAULT_URL = 'http://127.0.0.1:8417';
export const ADMIN_TOKEN_FILE = 'admin.token';
/** Holds the URL of the daemon that is running on a data folder. */
export const URL_FILE = 'daemon.url';

export function defaultDataDir(env: NodeJS.ProcessEnv, home: string): string {
  return join(env.XDG_DATA_HOME || join(home, '.local', 'share'), 'sealwax');
}

export function isLoopback(hostname: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|::1|\[::1\])$/i.test(hostname);
}
