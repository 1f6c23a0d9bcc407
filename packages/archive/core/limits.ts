import { ArchiveError } from './errors.js';

export interface Limits {
  /** Entries in one archive. */
  readonly maxEntries: number;
  /** Bytes that one archive expands to. */
  readonly maxExpandedBytes: number;
  /** Expanded bytes for each byte of the archive. */
  readonly maxRatio: number;
  /** The ratio applies only past this many expanded bytes. */
  readonly ratioGraceBytes: number;
  /** Bytes in one name or extended header. */
  readonly maxHeaderBytes: number;
  /** Bytes in a decoder's dictionary. */
  readonly maxDictionaryBytes: number;
}

export const DEFAULT_LIMITS: Limits = {
  maxEntries: 5_000_000,
  maxExpandedBytes: 2 ** 41,
  maxRatio: 1100,
  ratioGraceBytes: 2 ** 30,
  maxHeaderBytes: 2 ** 20,
  maxDictionaryBytes: 2 ** 29,
};

const number = (value: number): string => value.toLocaleString('en-US');

export function overLimit(what: string, limit: keyof Limits): ArchiveError {
  const message = `The archive ${what}. If you trust it, raise the limit ${limit}.`;
  return new ArchiveError('limit_exceeded', message, { limit });
}

/** Throws if an archive of `archiveBytes` may not expand to this many entries and bytes. */
export function checkExpansion(limits: Limits, entries: number, bytes: number, archiveBytes: number): void {
  if (entries > limits.maxEntries) throw overLimit(`has more than ${number(limits.maxEntries)} entries`, 'maxEntries');
  if (bytes > limits.maxExpandedBytes) {
    throw overLimit(`expands to more than ${number(limits.maxExpandedBytes)} bytes`, 'maxExpandedBytes');
  }
  if (bytes > limits.ratioGraceBytes && bytes > archiveBytes * limits.maxRatio) {
    throw overLimit(`expands to more than ${number(limits.maxRatio)} times its size`, 'maxRatio');
  }
}

/** Whether a problem says that an archive expands too far, rather than that one decoder would need too much memory. */
export function isOverExpanded({ code, limit }: { code: string; limit?: string | undefined }): boolean {
  return code === 'limit_exceeded' && limit !== 'maxDictionaryBytes' && limit !== 'maxHeaderBytes';
}

export function checkDictionary(bytes: number, { maxDictionaryBytes }: Limits): void {
  if (bytes <= maxDictionaryBytes) return;
  const what = `needs a dictionary of ${number(bytes)} bytes, and ${number(maxDictionaryBytes)} are allowed`;
  throw overLimit(what, 'maxDictionaryBytes');
}

/** A symlink's target is held in memory like a name, so it has a name's limit. An unknown size is over it. */
export function checkLinkTarget(bytes: number | undefined, { maxHeaderBytes }: Limits): void {
  if (bytes !== undefined && bytes <= maxHeaderBytes) return;
  throw overLimit(`has a symlink whose target may take more than ${number(maxHeaderBytes)} bytes`, 'maxHeaderBytes');
}
