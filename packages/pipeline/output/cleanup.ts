import type { Problem } from '../../contract/index.js';
import type { IndexSet } from '../jobs/compact.js';
import { type JobRecord, lateWritesUntil } from '../jobs/record.js';
import type { EntryResult, Taint } from '../jobs/results.js';
import type { Services } from '../jobs/services.js';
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
import { listPage, type Page } from '../s3/list.js';
import { isSameEtag, type LatestByPath } from './latest-by-path.js';
import { abortOwnUploads, ownsPrefix } from './ownership.js';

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

/**
 * Takes back what a job wrote and its manifest does not list. Under a prefix of the job's own, that is any such object.
 * Under a shared prefix, it is only an object with wrong bytes. If the bucket refuses, the job only gets a warning.
 */
export class Cleanup {
  private readonly bucket: string;
  private readonly prefix: string;
  private readonly singles = new WorkPool(AT_ONCE.singles);
  private readonly batches = new WorkPool(AT_ONCE.batches);
  private batch: Deletion[] = [];
  /** The last entry of each path. The review sets this if a later or a lost result can change an earlier line. */
  latest: LatestByPath | undefined;

  constructor(
    private readonly services: Services,
    private readonly job: JobRecord,
    private readonly state: CleanupState,
  ) {
    this.bucket = job.output.bucket;
    this.prefix = job.output.prefix ?? '';
  }

  get warning(): Problem | undefined {
    return this.state.wasDenied ? DENIED : undefined;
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
    return this.singles.start(0, () => abortOwnUploads(this.services, this.job).catch(this.noteDenial));
  }

  /** Deletes the object of an entry that was written, and that the manifest does not list as extracted. */
  async takeBack({ index, entry }: EntryResult, taint: Taint | undefined): Promise<void> {
    const last = this.latest?.get(entry.path);
    // If the key holds a later entry, that entry's own line decides about it.
    if (entry.key === undefined || entry.unchanged || (last?.object && last.index > index)) return;
    // A shared prefix gets only verified bytes, unless a release that did not verify first began the job.
    if (ownsPrefix(this.job) || (taint && index >= taint.from)) await this.delete({ key: entry.key });
  }

  /**
   * For one page of the prefix, deletes the objects that no result lists, and adds to `intact` the rows of `latest`
   * whose objects are as they were written. Gives undefined if the bucket refuses to list.
   */
  async deleteUnlogged(token: string | undefined, intact: IndexSet | undefined): Promise<Page | undefined> {
    await this.waitForLateWrites();
    const page = await listPage(this.services, this.bucket, this.prefix, { token }).catch(this.noteDenial);
    for (const { key, etag } of page?.objects ?? []) {
      const logged = this.latest?.get(key.slice(this.prefix.length));
      if (logged?.object && isSameEtag(logged.object, etag)) intact?.add(logged.row);
      else if (!logged?.object && ownsPrefix(this.job)) await this.delete({ key });
    }
    return page;
  }

  /**
   * For one page of a versioned bucket, deletes the job's versions that a delete marker hides, and then the markers.
   * The listing also shows the second version that a repeated write made. Gives the key to go on after.
   */
  async deleteHiddenVersions(afterKey: string | undefined): Promise<{ afterKey: string | undefined } | 'done'> {
    const page = await listVersions(this.services, this.bucket, this.prefix, afterKey).catch((error: unknown) => {
      if (!isDenied(error) && httpStatus(error) !== 501) throw error;
      this.state.wasDenied ||= this.state.leftMarkers === true;
    });
    if (!page) return 'done';
    const { versions, cutKey } = page;
    const own = versions.filter((version) => this.isOwnVersion(version));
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

  private isOwnVersion({ key, etag, modified }: ListedVersion): boolean {
    if (ownsPrefix(this.job)) return true;
    const object = this.latest?.get(key.slice(this.prefix.length))?.object;
    // S3 gives the time in whole seconds.
    return object !== undefined && modified + 1000 > this.job.createdAt && (!etag || isSameEtag(object, etag));
  }

  private async delete(deletion: Deletion): Promise<void> {
    if (!fitsInBatch(deletion.key)) await this.send([deletion]);
    else if (this.batch.push(deletion) === MAX_BATCH_KEYS) await this.send(this.batch.splice(0));
  }

  private async send(deletions: Deletion[]): Promise<void> {
    const { services, bucket, state } = this;
    const [first, second] = deletions;
    if (!first) return;
    await this.waitForLateWrites();
    await (second ? this.batches : this.singles).start(0, async () => {
      const send = second ? deleteObjects(services, bucket, deletions) : deleteObject(services, bucket, first);
      if (await send.catch(this.noteDenial)) state.leftMarkers = true;
    });
  }

  private readonly noteDenial = (error: unknown): undefined => {
    if (!isDenied(error)) throw error;
    this.state.wasDenied = true;
  };
}
