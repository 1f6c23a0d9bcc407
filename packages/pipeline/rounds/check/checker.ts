// The job of an inner archive first runs its tasks with this writer, which reads all content and writes none of it.
import { crc32, type EntryInfo, type OpenEntry } from '../../../archive/index.js';
import { manifestLine } from '../../jobs/entries.js';
import { archivePathOf } from '../../jobs/placed-entry.js';
import type { PlannedEntry } from '../../jobs/plan-files.js';
import { EntryWriter, type ExtractHop } from '../../output/writer.js';
import { type SavedUpload, Upload } from '../../s3/upload.js';

/** Counts what it is given, and sends nothing. */
class Tally extends Upload {
  override async write(bytes: Uint8Array, crcAfter?: number): Promise<void> {
    this.size += bytes.length;
    if (bytes.length > 0) this.crc = crcAfter ?? crc32(bytes, this.crc);
  }
}

export class Checker extends EntryWriter {
  protected override readonly writesOutput = false;

  /** With `expected`, the entries are segments, whose CRC-32s must add up to that. The planner adds them. */
  constructor(
    hop: ExtractHop,
    private readonly expected?: number,
  ) {
    super(hop);
  }

  override putWhole({ info }: Pick<OpenEntry, 'info'>, whole: () => Promise<Uint8Array>): Promise<void> {
    return this.start(info, info.size ?? 0, async () => {
      const { length: size } = await whole();
      this.hop.progress.bytes += size;
      return { size, crc: 0, etag: '' };
    });
  }

  override openUpload(info: EntryInfo, saved?: SavedUpload): Upload {
    return new Tally(this.hop.services, this.pool, this.targetOf(info), { most: 0 }, saved);
  }

  override async endUpload(info: PlannedEntry, { size, crc }: Upload): Promise<void> {
    const { hop, expected } = this;
    const at = info.segment?.number ?? 0;
    if (expected !== undefined) hop.results.add({ sum: { of: archivePathOf(info), at, size, crc, expected } });
    if (at === 0) this.logChecked(info);
  }

  override async copyLatest(info: PlannedEntry): Promise<void> {
    this.logChecked(info);
  }

  /** The planner may need the paths of all entries. */
  private logChecked(info: PlannedEntry): void {
    this.settle(info, manifestLine(info, { status: 'extracted' }));
  }
}
