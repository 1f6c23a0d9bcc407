// Tells the caller of bytes that were decoded for nobody, so that it can hold all work to its limits.
import { ArchiveError } from './errors.js';
import type { ReadContext } from './format.js';

export type DiscardListener = Pick<ReadContext, 'onDiscarded'>;

/** A name, a link's target or a header costs this much at most in an ordinary archive, and is not counted up to here. */
export const ORDINARY_HEADER_BYTES = 2048;

const refusals = new WeakSet<ArchiveError>();

export function discard({ onDiscarded }: DiscardListener, bytes: number): void {
  try {
    if (bytes > 0) onDiscarded?.(bytes);
  } catch (error) {
    if (error instanceof ArchiveError) refusals.add(error);
    throw error;
  }
}

/** Whether the archive is at fault. A reader may carry on after such an error, but never after one from `onDiscarded`. */
export function isFault(error: unknown): error is ArchiveError {
  return error instanceof ArchiveError && !refusals.has(error);
}
