import { crc32, crc32OfSuffix } from '../../archive/index.js';
import type { Runtime } from '../runtime/runtime.js';
import type { WorkPool } from '../runtime/work-pool.js';
import {
  abortUpload,
  completeUpload,
  createUpload,
  type ExpectedSize,
  isUploadGone,
  type PartRun,
  partBytes,
  partStart,
} from './multipart.js';
import { type ObjectTarget, putObject, putPart, type UploadedPart } from './put.js';

export interface SavedUpload {
  uploadId: string | undefined;
  parts: UploadedPart[];
  unsent: Uint8Array;
  size: number;
  crc: number;
  gone: boolean;
}

/** An upload to which nothing has been written yet. */
export function emptyUpload(uploadId: string | undefined): SavedUpload {
  return { uploadId, parts: [], unsent: new Uint8Array(0), size: 0, crc: 0, gone: false };
}

/** An object that is written piece by piece, and appears only at `end`. Another invocation can resume it from `save`. */
export class Upload {
  size = 0;
  crc = 0;

  private uploadId: Promise<string> | undefined;
  /** Undefined for a part that found the upload gone. */
  private parts: Promise<UploadedPart | undefined>[] = [];
  private unsent: Uint8Array[] = [];
  private unsentBytes = 0;
  /** The running CRC before the unsent bytes. A saved upload does not have it. */
  private sentCrc: number | undefined = 0;
  private gone = false;

  /** With a run of parts, it writes only those, into the upload that `saved` names. */
  constructor(
    private readonly runtime: Runtime,
    private readonly pool: WorkPool,
    private readonly target: ObjectTarget,
    private readonly expected: ExpectedSize | PartRun,
    saved?: SavedUpload,
  ) {
    if (!saved) return;
    this.uploadId = saved.uploadId === undefined ? undefined : Promise.resolve(saved.uploadId);
    this.parts = saved.parts.map((part) => Promise.resolve(part));
    this.unsent = [saved.unsent];
    this.unsentBytes = saved.unsent.length;
    this.sentCrc = undefined;
    ({ size: this.size, crc: this.crc, gone: this.gone } = saved);
  }

  /** How many bytes `end` still has to send. */
  get heldBytes(): number {
    return this.unsentBytes;
  }

  /**
   * Keeps `bytes` without copying. Waits while the pool is full. A caller that has the object's CRC up to the end of
   * these bytes saves a pass over them; S3 still checks it.
   */
  async write(bytes: Uint8Array, crcAfter?: number): Promise<void> {
    let rest = bytes;
    for (;;) {
      const room = this.nextPartBytes() - this.unsentBytes;
      const piece = rest.subarray(0, room);
      if (piece.length > 0) this.unsent.push(piece);
      this.unsentBytes += piece.length;
      this.size += piece.length;
      const isLast = rest.length <= room;
      this.crc = isLast && piece.length > 0 && crcAfter !== undefined ? crcAfter : crc32(piece, this.crc);
      if (isLast) return;
      rest = rest.subarray(room);
      await this.pool.start(this.unsentBytes, () => this.sendPart());
    }
  }

  /**
   * Gives the ETag, or undefined if the multipart upload no longer exists: an invocation that died before it could
   * say so has completed or aborted it, and the caller must look at the object to tell which.
   */
  async end(): Promise<string | undefined> {
    const { runtime, target, crc, pool } = this;
    if (!this.uploadId) return putObject(runtime, target, this.unsent, { crc, throttle: pool });
    await this.sendPart();
    const parts = await this.sentParts();
    if (this.gone) return undefined;
    const upload = { ...target, uploadId: await this.uploadId };
    return this.unlessGone(completeUpload(runtime, upload, parts, this));
  }

  /** For a run of parts: sends the last, and leaves the upload open. */
  async endRun(): Promise<SavedUpload> {
    await this.sendPart();
    return this.save();
  }

  async save(): Promise<SavedUpload> {
    const parts = await this.sentParts();
    const { size, crc, gone } = this;
    return { uploadId: await this.uploadId, parts, unsent: Buffer.concat(this.unsent), size, crc, gone };
  }

  async abort(): Promise<void> {
    await Promise.allSettled(this.parts);
    const uploadId = await this.uploadId?.catch(() => undefined);
    if (uploadId) await abortUpload(this.runtime, { ...this.target, uploadId });
  }

  private nextPartBytes(): number {
    const { expected, parts } = this;
    if (!('first' in expected)) return partBytes(parts.length + 1, expected);
    return partStart(expected, parts.length + 1) - partStart(expected, parts.length);
  }

  private async sendPart(): Promise<void> {
    const { runtime, target, unsent, sentCrc } = this;
    const PartNumber = this.parts.length + ('first' in this.expected ? this.expected.first : 1);
    const crc = sentCrc === undefined ? undefined : crc32OfSuffix(sentCrc, this.crc, this.unsentBytes);
    const options = { crc, throttle: this.pool };
    this.sentCrc = this.crc;
    this.unsent = [];
    this.unsentBytes = 0;
    this.uploadId ??= createUpload(runtime, target);
    const part = this.uploadId.then((UploadId) =>
      this.gone ? undefined : this.unlessGone(putPart(runtime, target, { UploadId, PartNumber }, unsent, options)),
    );
    this.parts.push(part);
    await part;
  }

  private async sentParts(): Promise<UploadedPart[]> {
    return (await Promise.all(this.parts)).filter((part) => part !== undefined);
  }

  private async unlessGone<Answer>(request: Promise<Answer>): Promise<Answer | undefined> {
    try {
      return await request;
    } catch (error) {
      if (!isUploadGone(error)) throw error;
      this.gone = true;
      return undefined;
    }
  }
}
