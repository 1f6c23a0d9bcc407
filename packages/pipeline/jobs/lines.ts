// An entry's line in the manifest.
import type { ArchiveProblem, EntryInfo } from '../../archive/index.js';
import type { Entry, Problem } from '../../contract/index.js';
import { MAX_KEY_BYTES } from '../s3/address.js';
import { archivePathOf, isStrippedAway, type PlannedEntry } from './entries.js';
import { type JobRecord, outputKey } from './record.js';

type Described = Omit<Entry, 'status' | 'unchanged' | 'key' | 'crc32' | 'reason' | 'error'>;

export const NO_LINK_TARGET: ArchiveProblem = {
  code: 'corrupt',
  message: 'It is a hard link to an entry that was not extracted before it. See that entry, or ask for a new archive.',
};

export function manifestLine(described: Described | PlannedEntry, fate: Partial<Entry> & Pick<Entry, 'status'>): Entry {
  const { path, originalPath, type, size, compressedSize, method, modified, mode, linkTarget, container } = described;
  const { status, unchanged, key, crc32, reason } = fate;
  const error = status === 'extracted' && 'keptBecause' in described ? described.keptBecause : fate.error;
  // In the contract's order. JSON leaves out what is undefined.
  return {
    path,
    originalPath,
    type,
    status,
    unchanged,
    key,
    size: fate.size ?? size,
    compressedSize,
    crc32,
    method,
    modified,
    mode,
    linkTarget,
    container,
    reason,
    error,
  };
}

export const skipped = (info: Described | EntryInfo, reason: string): Entry =>
  manifestLine(info, { status: 'skipped', reason });

export const failed = (info: Described | EntryInfo, { code, message }: Problem): Entry =>
  manifestLine(info, { status: 'failed', error: { code, message } });

/** The line of an entry that a job's end came before. No error means that the job was cancelled. */
export const unreached = (info: EntryInfo, error: Problem | null): Entry =>
  error ? failed(info, error) : skipped(info, 'cancelled');

/** The line of an entry that makes no object, whatever its content. Undefined for one that is to be read. */
export function lineFromHeader(info: PlannedEntry, job: JobRecord): Entry | undefined {
  if (info.excluded) return skipped(info, isStrippedAway(info) ? 'stripped' : 'excluded');
  const makesObject = info.type === 'file' || info.type === 'hardlink';
  if (info.problem && (makesObject || info.problem.code === 'unsafe_path')) return failed(info, info.problem);
  if (!makesObject) return skipped(info, info.type);
  // Of the entries that are stripped away, only an inner archive comes this far.
  if (archivePathOf(info) === '') {
    return failed(info, { code: 'unsafe_path', message: 'The file has no name. Ask the sender to give it one.' });
  }
  const keyBytes = Buffer.byteLength(outputKey(job, info.path));
  if (keyBytes <= MAX_KEY_BYTES) return undefined;
  return failed(info, {
    code: 'key_too_long',
    message:
      `Its key would have ${keyBytes} bytes, and S3 allows ${MAX_KEY_BYTES}. ` +
      'Upload the archive under a shorter key, or ask the sender for shorter paths.',
  });
}

export const isExcludedFile = ({ reason, type }: Entry): boolean =>
  reason === 'excluded' && (type === 'file' || type === 'hardlink');

/** Whether the line is that of an entry which a setting left out. */
export const isLeftOut = ({ reason }: Entry): boolean => reason === 'excluded' || reason === 'stripped';
