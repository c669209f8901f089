import { SealwaxError } from './errors.ts';
import { quote } from './text.ts';

export type Clock = () => Date;

export const systemClock: Clock = () => new Date();

export const SECOND = 1000;
export const DAY = 86_400 * SECOND;

const UNITS = { y: 365 * DAY, w: 7 * DAY, d: DAY, h: 3600 * SECOND, m: 60 * SECOND, s: SECOND };

// OpenPGP's times end in 2106.
const MAX_YEARS = 70;

/** `90d` and the like, in milliseconds. */
export function parseDuration(text: string): number {
  const [, count, unit] = /^(\d{1,10}) ?([ywdhms])$/.exec(text.trim().toLowerCase()) ?? [];
  const duration = Number(count) * UNITS[unit as keyof typeof UNITS];
  if (Number.isNaN(duration)) {
    throw new SealwaxError(
      'invalid_request',
      `${quote(text)} is not a duration like 30s, 15m, 12h, 90d, 6w or 2y`,
    );
  }
  if (duration > MAX_YEARS * UNITS.y)
    throw new SealwaxError('invalid_request', `a duration is at most ${MAX_YEARS}y`);
  return duration;
}

export function formatDuration(duration: number): string {
  const [unit, size] = Object.entries(UNITS).find(
    ([name, each]) => name !== 'w' && duration % each === 0,
  ) ?? ['s', SECOND];
  return `${duration / size}${unit}`;
}

/** RFC 3339. A column's null stays null. */
export function formatTime(time: number): string;
export function formatTime(time: number | null): string | null;
export function formatTime(time: number | null): string | null {
  return time === null ? null : new Date(time).toISOString();
}

export function hasPassed(time: number | null, now: Date): boolean {
  return time !== null && time <= now.getTime();
}
