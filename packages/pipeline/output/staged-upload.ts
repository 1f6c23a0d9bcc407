import { crc32 } from '../../archive/index.js';
import type { WorkPool } from '../runtime/work-pool.js';
import type { ObjectAddress } from '../s3/address.js';
import { copyParts } from '../s3/copy.js';
import { headObject, pin } from '../s3/head.js';
import { abortUpload, completeUpload, createUpload, type OpenUpload } from '../s3/multipart.js';
import type { ObjectTarget, UploadedPart } from '../s3/put.js';
import { type SavedUpload, Upload } from '../s3/upload.js';
import type { Hop } from '../tasks/hop.js';
import { destinationOf } from './packed-archive.js';

export interface SavedStages {
  uploadId: string;
  parts: Partial<UploadedPart>[];
  size: number;
  crc: number;
  /** How many stages have been copied. */
  copied: number;
  stage?: SavedUpload | undefined;
}

/** A stage's expected size. It is more than one invocation can write. */
const STAGE = { most: 2 ** 38 };

const stageName = (number: number): string => `stage-${number}`;

/**
 * An upload whose parts are too large for memory. Its bytes go in small parts to a stage, an object in scratch, and
 * S3 copies the large parts from there. A stage is copied at the start of a hop, as its checkpoint left it, so a hop
 * that is run again copies the same bytes.
 */
export class StagedUpload {
  private stage: Upload;

  private constructor(
    private readonly hop: Hop,
    private readonly pool: WorkPool,
    private readonly partBytes: number,
    private readonly state: SavedStages,
  ) {
    this.stage = new Upload(hop.services, pool, this.stageAddress(state.copied), STAGE, state.stage);
  }

  static async open(hop: Hop, pool: WorkPool, partBytes: number, saved?: SavedStages): Promise<StagedUpload> {
    const uploadId = saved?.uploadId ?? (await createUpload(hop.services, destinationOf(hop.job)));
    const upload = new StagedUpload(hop, pool, partBytes, saved ?? { uploadId, parts: [], size: 0, crc: 0, copied: 0 });
    if (saved?.copied) await hop.scratch.delete(stageName(saved.copied - 1));
    return upload;
  }

  /** Called before an invocation's first write. */
  async copyStageIfFull(): Promise<void> {
    if (this.stage.size >= this.partBytes) await this.copyStage();
  }

  write(bytes: Uint8Array): Promise<void> {
    this.state.size += bytes.length;
    this.state.crc = crc32(bytes, this.state.crc);
    return this.stage.write(bytes);
  }

  async save(): Promise<SavedStages> {
    return { ...this.state, stage: await this.stage.save() };
  }

  async end(): Promise<string> {
    await this.copyStage();
    const etag = await completeUpload(this.hop.services, this.destination(), this.state.parts, this.state);
    await this.hop.scratch.delete(stageName(this.state.copied - 1));
    return etag;
  }

  async abort(): Promise<void> {
    await Promise.all([this.stage.abort(), abortUpload(this.hop.services, this.destination())]);
  }

  private async copyStage(): Promise<void> {
    const { hop, state, stage } = this;
    const address = this.stageAddress(state.copied);
    await stage.end();
    const head = await headObject(hop.services, address);
    if (head?.ContentLength !== stage.size) throw new Error(`${address.key} is not what was uploaded.`);
    const numbers = { first: state.parts.length + 1, count: Math.max(1, Math.floor(stage.size / this.partBytes)) };
    // The role may not read versions, should someone turn them on for the state bucket.
    const staged = { ...pin(address, head), versionId: undefined };
    state.parts.push(...(await copyParts(hop.services, staged, this.destination(), numbers)));
    this.stage = new Upload(hop.services, this.pool, this.stageAddress(++state.copied), STAGE);
  }

  private stageAddress(number: number): ObjectAddress {
    return this.hop.scratch.address(stageName(number));
  }

  private destination(): OpenUpload & ObjectTarget {
    return { ...destinationOf(this.hop.job), uploadId: this.state.uploadId };
  }
}

export type ArchiveUpload = Upload | StagedUpload;

/** A size that the archive cannot exceed, and the size of its parts if they must be staged. */
export type ArchiveSizes = { most: number; stagedPart: number | undefined };

/** Begins the upload of a pack job's archive, or carries it on. */
export async function openArchiveUpload(
  hop: Hop,
  pool: WorkPool,
  { most, stagedPart }: ArchiveSizes,
  saved: SavedUpload | SavedStages | undefined,
): Promise<ArchiveUpload> {
  if (stagedPart) return StagedUpload.open(hop, pool, stagedPart, saved as SavedStages | undefined);
  return new Upload(hop.services, pool, destinationOf(hop.job), { most }, saved as SavedUpload | undefined);
}
