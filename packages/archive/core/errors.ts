import { crc32Hex } from './crc32.js';

export type ArchiveErrorCode =
  | 'not_an_archive'
  | 'truncated'
  | 'corrupt'
  | 'checksum_mismatch'
  | 'unsupported'
  | 'password_required'
  | 'wrong_password'
  | 'missing_volume'
  | 'unsafe_path'
  | 'limit_exceeded';

export interface ArchiveProblem {
  code: ArchiveErrorCode;
  message: string;
  /** With `limit_exceeded`: the name of the limit, if it is one of `Limits`. */
  limit?: string | undefined;
}

interface Details {
  cause?: unknown;
  taintedFrom?: number;
  volume?: string;
  limit?: string | undefined;
}

/** Something is wrong with the archive. A failure of the source, or an abort, is never wrapped in one. */
export class ArchiveError extends Error {
  override readonly name = 'ArchiveError';
  readonly code: ArchiveErrorCode;
  /** The index of the first entry that was already delivered and can no longer be trusted, nor can any after it. */
  readonly taintedFrom: number | undefined;
  /** With `missing_volume`: the name of the file that is needed. */
  readonly volume: string | undefined;
  /** With `limit_exceeded`: the name of the limit, if it is one of `Limits`. */
  readonly limit?: string | undefined;

  constructor(code: ArchiveErrorCode, message: string, { cause, taintedFrom, volume, limit }: Details = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    this.taintedFrom = taintedFrom;
    this.volume = volume;
    this.limit = limit;
  }
}

/** An error as plain JSON, for an entry's `problem` or a checkpoint. */
export function asProblem({ code, message, limit }: ArchiveError): ArchiveProblem {
  return { code, message, ...(limit && { limit }) };
}

export const asError = ({ code, message, limit }: ArchiveProblem, details?: Details): ArchiveError =>
  new ArchiveError(code, message, { ...details, limit });

export function truncated(what: string): ArchiveError {
  return new ArchiveError(
    'truncated',
    `The archive ends in the middle of ${what}. Ask the sender for a complete copy.`,
  );
}

const ASK_FOR_COPY = 'Ask the sender for a fresh copy.';

/** `kind` names the format or codec. */
export function damaged(kind: string, why: string, cause?: unknown): ArchiveError {
  return new ArchiveError('corrupt', `The ${kind} data is damaged: ${why}. ${ASK_FOR_COPY}`, { cause });
}

export function mismatch(kind: string, why: string): ArchiveError {
  return new ArchiveError('checksum_mismatch', `The ${kind} data fails its check: ${why}. ${ASK_FOR_COPY}`);
}

/** Throws unless the checksum that was computed is the one that was stored. */
export function checkSum(kind: string, what: string, actual: number, stored: number, fault = mismatch): void {
  if (actual !== stored) throw fault(kind, `${what} is ${crc32Hex(actual >>> 0)}, not ${crc32Hex(stored >>> 0)}`);
}

export function unsupported(what: string): ArchiveError {
  return new ArchiveError('unsupported', `Uncrate cannot read ${what}. Ask the sender for a zip or a plain 7z.`);
}

export function passwordRequired(): ArchiveError {
  return new ArchiveError(
    'password_required',
    'The archive is encrypted, and no password was given. Supply its password.',
  );
}

/** `certain` is false if the archive has no check value for passwords, so that damage would look the same. */
export function wrongPassword(certain: boolean): ArchiveError {
  const doubt = certain ? '' : ', or else the encrypted data is damaged';
  return new ArchiveError('wrong_password', `The password is wrong${doubt}. Check it with the sender.`);
}
