// A large entry is cut into segments, and each is written by one task as some parts of one multipart upload. The task
// that has the first segment completes the upload, and only if the segments' CRC-32s add up to the entry's.
import { ArchiveError, combineCrc32, type EntryInfo, inOrder, type SplitStream } from '../../archive/index.js';
import type { Problem } from '../../contract/index.js';
import { offsetInObject } from '../intake/source.js';
import type { PlannedEntry, Segment } from '../jobs/entries.js';
import { httpStatus, isPassing } from '../runtime/errors.js';
import { crcOfChecksum } from '../s3/address.js';
import { copyRange } from '../s3/copy.js';
import { abortUpload, completeUpload, createUpload, isUploadGone, type PartRun, partStart } from '../s3/multipart.js';
import type { UploadedPart } from '../s3/put.js';
import { emptyUpload, type SavedUpload, Upload } from '../s3/upload.js';
import type { Hop } from '../tasks/hop.js';
import type { Transfer } from './entry-log.js';
import type { ObjectWriter, Written } from './writer.js';

/** What became of one segment. */
type SegmentResult = SavedUpload & { error?: Problem };

const resultName = (index: number, number: number): string => `segment-${index}-${number}`;

function segmentOf({ segment, extent }: PlannedEntry): Segment & { offset: number; run: PartRun } {
  if (!segment || !extent) throw new Error('The entry has no segments.');
  const run = { first: segment.firstPart, count: segment.parts, bytes: extent.length };
  return { ...segment, offset: extent.offset, run };
}

export class SegmentWriter {
  private readonly uploadIds = new Map<number, Promise<string>>();

  /** If the stream is the whole archive, a fault in it is also the archive's. */
  constructor(
    private readonly hop: Hop,
    private readonly writerOf: (info: EntryInfo) => ObjectWriter,
    private readonly split: SplitStream,
    private readonly isWholeArchive: boolean,
  ) {}

  async open(info: PlannedEntry, saved?: SavedUpload): Promise<Transfer> {
    const writer = this.writerOf(info);
    const state = saved ?? emptyUpload(await this.uploadIdOf(info));
    const upload = new Upload(this.hop.services, writer.log.pool, writer.targetOf(info), segmentOf(info).run, state);

    return {
      upload,
      isLoggedElsewhere: true,
      end: () => this.endSegment(info, upload.heldBytes, () => upload.endRun()),
      fail: ({ code, message }) =>
        this.endSegment(info, 0, async () => ({
          ...(await upload.save()),
          unsent: new Uint8Array(0),
          error: { code, message },
        })),
    };
  }

  /** Has S3 copy a stored segment, and then calls `onCopied`. Gives false if the bytes must be streamed instead. */
  async copy(info: PlannedEntry, onCopied: () => Promise<void>): Promise<boolean> {
    const result = await this.copyParts(info).catch((error: unknown) => {
      // Streaming needs other permissions, and if it fails too, it can say better why.
      const isRefusal = httpStatus(error) !== undefined && !isPassing(error);
      if (!isRefusal && !(error instanceof ArchiveError)) throw error;
    });
    if (!result) return false;
    await onCopied();
    this.hop.progress.bytes += segmentOf(info).run.bytes;
    await this.endSegment(info, 0, async () => result);
    return true;
  }

  /** For the first segment of an entry that has several, once all of them have been written. */
  async completeShared(info: PlannedEntry): Promise<void> {
    const numbers = Array.from({ length: segmentOf(info).count }, (_, number) => number);
    const read = (number: number): Promise<SegmentResult> => this.hop.scratch.getValue(resultName(info.index, number));
    const results: SegmentResult[] = [];
    for await (const [, result] of inOrder(numbers, read)) results.push(result);
    await this.writerOf(info).start(info, 0, () => this.complete(info, results));
  }

  /** Undefined if the store gives no checksum for a copy, as with Ceph. Nothing would then verify the bytes. */
  private async copyParts(info: PlannedEntry): Promise<SegmentResult | undefined> {
    const { services, job } = this.hop;
    const { offset, run } = segmentOf(info);
    const { offsetInSource } = await this.split.open();
    if (offsetInSource === undefined) return undefined;
    const uploadId = await this.uploadIdOf(info);
    const result = emptyUpload(uploadId);
    const upload = { ...this.writerOf(info).targetOf(info), uploadId };
    const start = offsetInObject(job, offsetInSource + offset);
    for await (const parts of copyRange(services, job.source, start, upload, run)) {
      this.hop.signal.throwIfAborted();
      for (const part of parts) {
        if (!part.ChecksumCRC32) return undefined;
        const end = partStart(run, result.parts.push(part as UploadedPart));
        result.crc = combineCrc32(result.crc, crcOfChecksum(part.ChecksumCRC32), end - result.size);
        result.size = end;
      }
    }
    return result;
  }

  private endSegment(info: PlannedEntry, heldBytes: number, end: () => Promise<SegmentResult>): Promise<void> {
    const { number, count } = segmentOf(info);
    const writer = this.writerOf(info);
    if (count === 1) return writer.start(info, heldBytes, async () => this.complete(info, [await end()]));
    const name = resultName(info.index, number);
    return writer.log.pool.start(heldBytes, async () => this.hop.scratch.putValue(name, await end()));
  }

  private async complete(info: EntryInfo, results: SegmentResult[]): Promise<Written | Problem> {
    const { services } = this.hop;
    const upload = { ...this.writerOf(info).targetOf(info), uploadId: results[0]?.uploadId ?? '' };
    const content = { size: 0, crc: 0 };
    for (const { size, crc } of results) {
      content.crc = combineCrc32(content.crc, crc, size);
      content.size += size;
    }
    const error = results.find((result) => result.error)?.error ?? this.split.faultOfEntry(content.crc);
    if (error) {
      await abortUpload(services, upload);
      if (this.isWholeArchive) this.hop.results.add({ error });
      return error;
    }
    const kept = await this.writerOf(info).findUnchanged(info, content);
    if (kept) return abortUpload(services, upload).then(() => kept);
    const parts = results.flatMap((result) => result.parts);
    const etag = results.some(({ gone }) => gone)
      ? undefined
      : await completeUpload(services, upload, parts, content).catch((failure: unknown) =>
          isUploadGone(failure) ? undefined : Promise.reject(failure),
        );
    return this.writerOf(info).written(info, etag, content);
  }

  private uploadIdOf(info: PlannedEntry): Promise<string> {
    const uploadId = this.uploadIds.get(info.index) ?? this.startUpload(info);
    this.uploadIds.set(info.index, uploadId);
    return uploadId;
  }

  /** The planner may not write to the output. So each task starts an upload, and all use the one that is stored first. */
  private async startUpload(info: PlannedEntry): Promise<string> {
    const { services, scratch } = this.hop;
    const target = this.writerOf(info).targetOf(info);
    const own = await createUpload(services, target);
    const shared = segmentOf(info).count === 1 ? own : await scratch.agreeOn(`upload-${info.index}`, own);
    if (shared !== own) await abortUpload(services, { ...target, uploadId: own });
    return shared;
  }
}
