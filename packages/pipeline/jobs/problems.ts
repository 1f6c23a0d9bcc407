// Keeps a job's error and warnings small enough for its item and its event.
import type { Problem } from '../../contract/index.js';

export const MAX_WARNINGS = 20;
const MAX_MESSAGE_CHARACTERS = 2000;

/** A message may quote a name of any length, and must fit in the job's item and its event. */
export function clip({ code, message }: Problem): Problem {
  const half = MAX_MESSAGE_CHARACTERS / 2;
  const short = message.length > MAX_MESSAGE_CHARACTERS ? `${message.slice(0, half)}…${message.slice(-half)}` : message;
  return { code, message: short.replace(/\p{Surrogate}/gu, '\ufffd') };
}

/** A path or a glob as a message quotes it. */
export const quote = (text: string): string => JSON.stringify(text.slice(0, 300));

export function addWarning(warnings: Problem[], warning: Problem): void {
  const clipped = clip(warning);
  if (warnings.length < MAX_WARNINGS && !warnings.some(({ message }) => message === clipped.message)) {
    warnings.push(clipped);
  }
}
