// What a job reads: an object, a set of volumes, or a part of an object. Every read is pinned to an ETag.
import { type ByteSource, type ReadContext, sliceSource } from '../../archive/index.js';
import type { ArchivePlan } from '../jobs/plan-files.js';
import { type JobRecord, type NewJob, rangeOf } from '../jobs/record.js';
import type { JobAtWork, Services } from '../jobs/services.js';
import { awaitedLater } from '../runtime/work-pool.js';
import { type PinnedObject, S3Source } from '../s3/source.js';

export interface Source {
  /** The archive, or its first volume. It is read by ranges. */
  first: ByteSource;
  /** Gives undefined if the archive has no such volume. */
  openVolume(name: string): Promise<ByteSource | undefined>;
  /** The size of all volumes that are known so far. */
  size(): number;
}

export type Timing = Pick<ReadContext, 'signal' | 'millisecondsLeft'>;

/** The source of a job whose volumes are known, because a plan has pinned them. */
export function pinnedSource({ services, job }: JobAtWork, pinned: ArchivePlan['volumes'], timing: Timing): Source {
  const open = (object: PinnedObject): S3Source =>
    new S3Source(services, object, timing.signal, timing.millisecondsLeft);
  const range = rangeOf(job);
  const first = range ? sliceSource(open(job.source), range.offset, range.length) : open(job.source);
  const volumes = new Map(pinned);
  return {
    first,
    size: () => pinned.reduce((sum, [, { size }]) => sum + size, first.size),
    async openVolume(name) {
      const volume = volumes.get(name);
      return volume && open(volume);
    },
  };
}

/** Where a byte of `Source.first` lies in the job's object. S3 can copy from there, and another job can read there. */
export const offsetInObject = (job: JobRecord, offset: number): number => (rangeOf(job)?.offset ?? 0) + offset;

/** An upload whose first reads are under way. */
export interface OpenedUpload {
  first: S3Source;
  metadata: Promise<Record<string, string>>;
}

export function openUpload(services: Services, { source }: NewJob, signal: AbortSignal): OpenedUpload {
  const first = new S3Source(services, source, signal);
  return { first, metadata: awaitedLater(first.prime()) };
}
