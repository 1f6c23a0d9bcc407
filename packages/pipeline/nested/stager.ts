import type { EntryInfo } from '../../archive/index.js';
import { ownNameOf, type PlannedEntry } from '../jobs/entries.js';
import { skipped } from '../jobs/lines.js';
import type { InnerProgress } from '../jobs/progress.js';
import { deriveId, type InnerArchive } from '../jobs/record.js';
import type { EntryResult } from '../jobs/results.js';
import type { Services } from '../jobs/services.js';
import type { EntryLog } from '../output/entry-log.js';
import { ObjectWriter, type Written } from '../output/writer.js';
import { JobError } from '../runtime/errors.js';
import { type Content, headObject, pin } from '../s3/head.js';
import type { ObjectTarget } from '../s3/put.js';
import type { PinnedObject } from '../s3/source.js';
import { stagingOf } from './rules.js';

export type Terms = Pick<InnerArchive, 'levels' | 'taken'>;

/** Leaves large inner archives to jobs of their own. It copies them to the state bucket, unless they can be read in place. */
export class Stager extends ObjectWriter {
  /** `counts` are those of the whole task. */
  constructor(
    log: EntryLog,
    private readonly counts: InnerProgress,
    private readonly termsOf: (info: EntryInfo) => Terms,
  ) {
    super(log);
  }

  leaveInPlace(info: PlannedEntry, offset: number): void {
    this.log.progress.bytes += info.size ?? 0;
    this.log.reserve()(this.deferred(info, { offset }));
  }

  targetOf(info: EntryInfo): ObjectTarget {
    const { services, job } = this.log.hop;
    return stagingOf(services, job).address(deriveId(String(info.index), ownNameOf(info)));
  }

  /** An upload that is gone was completed by an invocation that died. If not, the archive's job finds no object. */
  protected async afterLoss(_: EntryInfo, content: Content): Promise<Written> {
    return { ...content, etag: '' };
  }

  protected resultOf(info: EntryInfo, { size, crc }: Written): EntryResult {
    return this.deferred({ ...info, size, crc32: crc }, { staged: this.targetOf(info).key });
  }

  private deferred(planned: PlannedEntry, place: InnerArchive['place']): EntryResult {
    const { locator, extent, segment, block, inPlace, comment, ...info } = planned;
    this.counts.deferred++;
    return { index: info.index, entry: skipped(info, 'unpacked'), deferred: { info, place, ...this.termsOf(info) } };
  }
}

export async function pinStaged(services: Services, key: string): Promise<PinnedObject> {
  const address = { bucket: services.config.stateBucket, key };
  const head = await headObject(services, address);
  if (head) return pin(address, head);
  throw new JobError('internal', 'Something else deleted an inner archive from the state bucket. Retry the job.');
}
