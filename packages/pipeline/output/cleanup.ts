import type { Problem } from '../../contract/index.js';
import { type JobRecord, lateWritesUntil } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import { stagingPrefix } from '../nested/rules.js';
import { httpStatus, isDenied } from '../runtime/errors.js';
import { WorkPool } from '../runtime/work-pool.js';
import {
  type Deletion,
  deleteObject,
  deleteObjects,
  fitsInBatch,
  type ListedVersion,
  listVersions,
  MAX_BATCH_KEYS,
} from '../s3/delete.js';
import { listPage, listPages, type Page } from '../s3/list.js';
import { abortUpload, listUploads } from '../s3/multipart.js';
import { abortOwnUploads } from './ownership.js';

export interface CleanupState {
  wasDenied?: boolean;
  /** The bucket is versioned, so what was deleted is still there as old versions. */
  leftMarkers?: boolean;
}

const DENIED: Problem = {
  code: 'cleanup_denied',
  message:
    'The output bucket refused to list or delete, so it may hold objects or old versions that the manifest does not ' +
    'list. Use only the keys in the manifest.',
};

/** S3 allows 3,500 keys a second. */
const AT_ONCE = { singles: 32, batches: 4 };

/** Deletes from a job's output prefix, in the background. If the bucket refuses, that is only a warning. */
export class Cleanup {
  private readonly bucket: string;
  private readonly prefix: string;
  private readonly singles = new WorkPool(AT_ONCE.singles);
  private readonly batches = new WorkPool(AT_ONCE.batches);
  private batch: Deletion[] = [];

  constructor(
    private readonly services: Services,
    private readonly job: JobRecord,
    readonly state: CleanupState,
  ) {
    this.bucket = job.output.bucket;
    this.prefix = job.output.prefix ?? '';
  }

  get warning(): Problem | undefined {
    return this.state.wasDenied ? DENIED : undefined;
  }

  async delete(deletion: Deletion): Promise<void> {
    if (!fitsInBatch(deletion.key)) await this.send([deletion]);
    else if (this.batch.push(deletion) === MAX_BATCH_KEYS) await this.send(this.batch.splice(0));
  }

  /** Waits until all that was asked for has been done. */
  async drain(): Promise<void> {
    await this.send(this.batch.splice(0));
    await Promise.all([this.singles.drain(), this.batches.drain()]);
  }

  /** Waits until no request that a worker or this invocation abandoned can still change an object. */
  waitForLateWrites(): Promise<void> {
    const { requests, now } = this.services;
    return requests.pause(Math.max(lateWritesUntil(this.job), requests.lateWritesUntil) - now());
  }

  abortUploads(): Promise<void> {
    return this.singles.start(0, () => this.unlessDenied(() => abortOwnUploads(this.services, this.job)));
  }

  /** Gives undefined if the bucket refuses. */
  async listObjects(token: string | undefined): Promise<Page | undefined> {
    await this.waitForLateWrites();
    return this.unlessDenied(() => listPage(this.services, this.bucket, this.prefix, { token }));
  }

  /**
   * Deletes for good this job's versions of the keys that a delete marker hides, and then the markers, for one page of
   * keys. Going by the listing also finds the second version that a repeated write made. Gives the key to go on after.
   */
  async deleteHiddenVersions(
    afterKey: string | undefined,
    isOwn: (version: ListedVersion) => boolean,
  ): Promise<{ afterKey: string | undefined } | 'done'> {
    const page = await listVersions(this.services, this.bucket, this.prefix, afterKey).catch((error: unknown) => {
      if (!isDenied(error) && httpStatus(error) !== 501) throw error;
      this.state.wasDenied ||= this.state.leftMarkers === true;
    });
    if (!page) return 'done';
    const { versions, cutKey } = page;
    const own = versions.filter(isOwn);
    const markers = own.filter(({ isLatest, etag }) => isLatest && etag === undefined);
    const hidden = new Set(markers.map(({ key }) => key));
    const old = own.filter(({ key, isLatest }) => !isLatest && hidden.has(key));
    for (const version of old) await this.delete(version);
    await this.drain();
    // Without its marker, a version that could not be deleted would be the current object again.
    if (this.state.wasDenied) return 'done';
    // The page may end among the versions of its last key. If so, that key is listed again.
    const isUnfinished = (key: string): boolean => key === cutKey && (old.length > 0 || versions.some(isOtherKey));
    const isOtherKey = (version: ListedVersion): boolean => version.key !== cutKey;
    for (const marker of markers) if (!isUnfinished(marker.key)) await this.delete(marker);
    await this.drain();
    if (cutKey === undefined) return 'done';
    if (!isUnfinished(cutKey)) return { afterKey: cutKey };
    const finishedKeys = versions.filter(isOtherKey).map(({ key }) => Buffer.from(key));
    return { afterKey: finishedKeys.sort(Buffer.compare).at(-1)?.toString() ?? afterKey };
  }

  private async send(deletions: Deletion[]): Promise<void> {
    const { services, bucket, state } = this;
    const [first, second] = deletions;
    if (!first) return;
    await this.waitForLateWrites();
    await (second ? this.batches : this.singles).start(0, async () => {
      const send = second ? deleteObjects(services, bucket, deletions) : deleteObject(services, bucket, first);
      if (await this.unlessDenied(() => send)) state.leftMarkers = true;
    });
  }

  private async unlessDenied<Answer>(work: () => Promise<Answer>): Promise<Answer | undefined> {
    try {
      return await work();
    } catch (error) {
      if (!isDenied(error)) throw error;
      this.state.wasDenied = true;
      return undefined;
    }
  }
}

/** Deletes the job's copies of inner archives, and the uploads of them that a worker left open. */
export async function deleteStaged(services: Services, job: JobRecord): Promise<void> {
  const { stateBucket: bucket } = services.config;
  const prefix = stagingPrefix(job.id);
  await services.requests.pause(lateWritesUntil(job) - services.now());
  for await (const upload of listUploads(services, bucket, prefix)) await abortUpload(services, upload);
  for await (const objects of listPages(services, bucket, prefix)) {
    if (objects.length > 0) await deleteObjects(services, bucket, objects);
  }
}
