import { crc32, type EntryInfo, type OpenEntry } from '../../../archive/index.js';
import type { Entry } from '../../../contract/index.js';
import { archivePathOf, type PlannedEntry } from '../../jobs/entries.js';
import { manifestLine } from '../../jobs/lines.js';
import type { EntryLog, EntrySink, Transfer } from '../../output/entry-log.js';
import { emptyUpload, type SavedUpload } from '../../s3/upload.js';

/** Counts and sums the bytes that it is given. It is saved in the shape of an upload that has sent nothing. */
export class Tally {
  size: number;
  crc: number;

  constructor(saved?: SavedUpload) {
    ({ size: this.size, crc: this.crc } = saved ?? { size: 0, crc: 0 });
  }

  async write(bytes: Uint8Array, crcAfter?: number): Promise<void> {
    this.size += bytes.length;
    if (bytes.length > 0) this.crc = crcAfter ?? crc32(bytes, this.crc);
  }

  async save(): Promise<SavedUpload> {
    return { ...emptyUpload(undefined), size: this.size, crc: this.crc };
  }
}

/** A sink that reads all content and writes none of it. It logs every entry, because a gate may need their paths. */
export class Checker implements EntrySink {
  /** With `expected`, the entries are segments, whose CRC-32s must add up to that. The round's `join` adds them. */
  constructor(
    readonly log: EntryLog,
    private readonly expected?: number,
  ) {}

  putWhole({ info }: Pick<OpenEntry, 'info'>, whole: () => Promise<Uint8Array>): Promise<void> {
    return this.log.start(info, info.size ?? 0, async () => {
      const { length } = await whole();
      this.log.progress.bytes += length;
      return { index: info.index, entry: checked(info) };
    });
  }

  open(info: PlannedEntry, saved?: SavedUpload): Transfer {
    const { log, expected } = this;
    const upload = new Tally(saved);
    const at = info.segment?.number ?? 0;
    const end = async (): Promise<void> => {
      const { size, crc } = upload;
      if (expected !== undefined) log.results.add({ sum: { of: archivePathOf(info), at, size, crc, expected } });
      if (at === 0) log.add(info, checked(info));
    };
    return { upload, end, fail: async (error) => log.fail(info, error) };
  }

  async copyLatest(link: PlannedEntry): Promise<void> {
    this.log.add(link, checked(link));
  }
}

const checked = (info: EntryInfo): Entry => manifestLine(info, { status: 'extracted' });
