import type { EntryInfo } from '../../archive/index.js';
import { skipped } from '../jobs/entries.js';
import { ownNameOf } from '../jobs/placed-entry.js';
import type { PlannedEntry } from '../jobs/plan-files.js';
import { NO_INNER } from '../jobs/progress.js';
import { deriveId, type InnerArchive } from '../jobs/record.js';
import type { EntryResult } from '../jobs/results.js';
import { EntryWriter, type Written } from '../output/writer.js';
import type { ObjectTarget } from '../s3/put.js';
import type { Hop } from '../tasks/hop.js';
import { stagingOf } from './rules.js';

export type Terms = Pick<InnerArchive, 'levels' | 'taken'>;

/** Leaves large inner archives to jobs of their own. It writes them to the state bucket, unless they can be read in place. */
export class Stager extends EntryWriter {
  protected override readonly writesOutput = false;

  /** The results go where those of `writer` do. `task` is the hop whose progress counts all inner archives. */
  constructor(
    writer: EntryWriter,
    private readonly task: Hop,
    private readonly termsOf: (info: EntryInfo) => Terms,
  ) {
    super(writer.hop, writer);
  }

  deferInPlace(info: PlannedEntry, offset: number): void {
    this.hop.progress.bytes += info.size ?? 0;
    this.reserve()(this.deferred(info, { offset }));
  }

  override targetOf(info: EntryInfo): ObjectTarget {
    const { services, job } = this.hop;
    return stagingOf(services, job).address(deriveId(String(info.index), ownNameOf(info)));
  }

  /** An upload that is gone was completed by an invocation that died. If not, the archive's job finds no object. */
  override async written(_: EntryInfo, etag: string | undefined, content: Omit<Written, 'etag'>): Promise<Written> {
    return { size: content.size, crc: content.crc, etag: etag ?? '' };
  }

  protected override resultOf(info: EntryInfo, { size, crc }: Written): EntryResult {
    return this.deferred({ ...info, size, crc32: crc }, { staged: this.targetOf(info).key });
  }

  private deferred(planned: PlannedEntry, place: InnerArchive['place']): EntryResult {
    const { locator, extent, segment, block, inPlace, comment, ...info } = planned;
    const { progress } = this.task;
    progress.inner ??= { ...NO_INNER };
    progress.inner.deferred++;
    return { index: info.index, entry: skipped(info, 'unpacked'), deferred: { info, place, ...this.termsOf(info) } };
  }
}
