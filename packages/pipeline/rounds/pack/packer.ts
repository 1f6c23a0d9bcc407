import { setMaxListeners } from 'node:events';
import { type ArchiveWriter, crc32Hex, type WrittenEntry } from '../../../archive/index.js';
import { manifestLine } from '../../jobs/lines.js';
import { JobError } from '../../runtime/errors.js';
import { s3Url } from '../../s3/address.js';
import type { ListedObject } from '../../s3/list.js';
import type { Hop } from '../../tasks/hop.js';
import type { Step } from '../../tasks/steps.js';
import { nameOf } from './listing.js';
import { type ObjectDetails, type PackPosition, type Piece, readAhead } from './read-ahead.js';

/** A large object is packed in slices of this size, and the packer can pause after each. */
const SLICE_BYTES = 2 ** 20;
const MODES = { file: 0o644, directory: 0o755 };

/** Feeds the listed objects to a writer, and logs a manifest line for each. */
export class Packer {
  /** Whether `place` has moved. */
  hasAdvanced = false;
  private details: ObjectDetails = { crc32: undefined, modified: undefined };

  constructor(
    private readonly hop: Hop,
    private readonly writer: ArchiveWriter,
    /** The next byte to pack. */
    public place: PackPosition,
  ) {}

  /** Gives true when all is packed, and false if the time ran out during a read. */
  async *run(pages: number): Step<boolean> {
    const { services, signal, millisecondsLeft } = this.hop;
    const reads = new AbortController();
    setMaxListeners(0, reads.signal);
    const giveUp = (): void => reads.abort();
    signal.addEventListener('abort', giveUp);
    // When it is time to pause, a slow read is abandoned, so that what has been packed can still be saved.
    const cancelAlarm = services.after(Math.max(0, millisecondsLeft()), () => this.hasAdvanced && giveUp());
    const pieces = readAhead(this.hop, pages, this.place, reads.signal);
    try {
      for (;;) {
        signal.throwIfAborted();
        const next = await pieces.next().catch((error) => (reads.signal.aborted ? undefined : Promise.reject(error)));
        signal.throwIfAborted();
        if (next?.done) return true;
        if (!next) return false;
        yield* this.pack(next.value);
      }
    } finally {
      cancelAlarm();
      signal.removeEventListener('abort', giveUp);
      giveUp();
    }
  }

  private async *pack({ object, place, bytes, details }: Piece): Step {
    const { hop, writer } = this;
    this.details = details ?? this.details;
    const name = nameOf(hop.job, object);
    const type = name.endsWith('/') ? 'directory' : 'file';
    const modified = timeOf(this.details.modified) ?? new Date(object.modified);
    if (place.offset === 0) await writer.begin({ path: name, size: object.size, mode: MODES[type], modified });
    this.hasAdvanced = true;
    for (let done = 0; done < bytes.length; ) {
      const slice = bytes.subarray(done, done + SLICE_BYTES);
      await writer.write(slice);
      done += slice.length;
      hop.progress.bytes += slice.length;
      this.place = { ...place, offset: place.offset + done };
      if (this.place.offset < object.size) yield {};
    }
    if (place.offset + bytes.length < object.size) return;

    const index = hop.progress.entries++;
    const expected = this.details.crc32;
    await writer.end((written) => {
      this.checkCrc(object, written, expected);
      const { size, compressedSize, method, crc32 } = written;
      const time = new Date(Math.floor(modified.getTime() / 1000) * 1000).toISOString();
      const described = { path: name.replace(/\/$/, ''), size, compressedSize, method, modified: time };
      const fate = { status: 'packed', key: object.key, crc32: crc32Hex(crc32) } as const;
      hop.results.add({ index, entry: manifestLine({ ...described, type, mode: MODES[type] }, fate) });
    });
    this.place = { page: place.page, line: place.line + 1, offset: 0 };
    await hop.results.flushIfFull();
    yield {};
  }

  private checkCrc({ key }: ListedObject, { crc32 }: WrittenEntry, expected: number | undefined): void {
    if (expected === undefined || expected === crc32) return;
    throw new JobError(
      'checksum_mismatch',
      `${s3Url({ bucket: this.hop.job.source.bucket, key })} was read with the CRC-32 ${crc32Hex(crc32)}, but S3 ` +
        `holds ${crc32Hex(expected)} for it. Retry the job, and upload the object again if that fails too.`,
    );
  }
}

/** The text is checked, because anyone who writes to the bucket can set an object's metadata. */
function timeOf(text: string | undefined): Date | undefined {
  const time = text && /^\d{4}-\d\d-\d\dT[\d:.]+Z$/.test(text) ? new Date(text) : undefined;
  return time && time.getUTCFullYear() <= 9999 ? time : undefined;
}
