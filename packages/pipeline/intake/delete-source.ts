// Deletes the uploads that a job has read, and no others. A later upload of the same bytes has the same ETag, so in a
// bucket without versions it is told apart by its time and by its own job.
import { DeleteObjectCommand } from '@aws-sdk/client-s3';
import type { Problem } from '../../contract/index.js';
import { readPlanFile } from '../jobs/plan-files.js';
import { type JobRecord, wasUploadedBefore } from '../jobs/record.js';
import { scratchOf } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import { httpStatus } from '../runtime/errors.js';
import { WorkPool } from '../runtime/work-pool.js';
import { commonStart, s3Url, splitKey } from '../s3/address.js';
import { deleteObject, isRefusal, type ListedVersion, listVersions } from '../s3/delete.js';
import { inWholeSeconds, LISTING_MS, listPage, wasThereAt } from '../s3/list.js';
import { listUploads } from '../s3/multipart.js';
import type { PinnedObject } from '../s3/source.js';
import type { Step } from '../tasks/steps.js';

export interface SourceState {
  /** How many of the later volumes have been dealt with. */
  volumes: number;
  warning?: Problem | undefined;
}

/** `replaced` means that the key now holds a later upload. */
type Standing = 'current' | 'replaced' | 'gone';

const VOLUMES_IN_A_STEP = 32;
const JOBS_OF_A_KEY = 20;

/** The version "null" is that of every upload while versioning is suspended. */
const hasVersion = ({ versionId }: PinnedObject): boolean => versionId !== undefined && versionId !== 'null';

const versionsOf = async (services: Services, { bucket, key }: PinnedObject): Promise<ListedVersion[]> =>
  (await listVersions(services, bucket, key)).versions.filter((version) => version.key === key);

export function sourceKept(why: string, what = 'The archive'): Problem {
  return { code: 'source_kept', message: `${what} was not deleted, because ${why}.` };
}

export class SourceDeletion {
  private uploadTimes = new Map<string, number>();
  private isKept = false;

  constructor(
    private readonly services: Services,
    private readonly job: JobRecord,
    private readonly state: SourceState,
  ) {}

  async *run(): Step {
    const { job, state } = this;
    const [plan, other] = await Promise.all([readPlanFile(scratchOf(this.services, job)), this.findOtherReader()]);
    if (other) return this.keep(`job ${other.id} has it too. That job deletes it if it succeeds`);
    this.uploadTimes = new Map(plan.uploadTimes);
    const volumes = plan.volumes.map(([, object]) => object).filter(({ key }) => key !== job.source.key);
    const keys = [job.source, ...volumes].map(({ key }) => key);
    while (state.volumes < volumes.length) {
      // An upload to any key of the set may be the start of a set that needs the other volumes.
      const objection = await findOpenUpload(this.services, job.source.bucket, keys);
      if (objection) return this.keep(objection);
      // If the first volume has been replaced, its new job may need the later volumes, which a sender need not send again.
      const areWanted = (await this.unlessRefused(job.source, () => this.standingOf(job.source))) === 'replaced';
      const some = volumes.slice(state.volumes, state.volumes + VOLUMES_IN_A_STEP);
      await new WorkPool().forEach(some, (volume) => this.remove(volume, areWanted));
      if (this.isKept) return;
      state.volumes += some.length;
      yield {};
    }
    await this.remove(job.source, false);
  }

  private keep(why: string): void {
    this.isKept = true;
    this.state.warning = sourceKept(why, this.state.volumes > 0 ? 'The rest of the archive' : undefined);
  }

  /** A job that still needs the same object, or that was started by a later upload of the same bytes. */
  private async findOtherReader(): Promise<JobRecord | undefined> {
    const { id, source } = this.job;
    return (await this.services.jobs.ofKey(source.key, JOBS_OF_A_KEY)).find((other) => {
      const isSame = other.source.etag === source.etag && other.source.versionId === source.versionId;
      if (other.id === id || !isSame) return false;
      return wasUploadedBefore(this.job, other) ?? (!other.outcome && !other.conclusion && !other.stop);
    });
  }

  private async standingOf(object: PinnedObject, signal?: AbortSignal): Promise<Standing> {
    const { services, job } = this;
    const { bucket, key } = object;
    if (hasVersion(object)) {
      const latest = (await versionsOf(services, object)).find(({ isLatest }) => isLatest);
      if (latest?.etag === undefined) return 'gone';
      return latest.versionId === object.versionId ? 'current' : 'replaced';
    }
    // Some stores list an object's time in milliseconds, where a HEAD gives seconds.
    const [listed] = (await listPage(services, bucket, key, { limit: 1, signal })).objects;
    if (listed?.key !== key) return 'gone';
    const { etag, modified } = listed;
    const wasRead = etag === object.etag && inWholeSeconds(modified) === this.uploadTimes.get(splitKey(key).name);
    // The upload that the planner saw may already have been a later one than the job's own.
    const isLater = key === job.source.key && !wasThereAt(modified, job.uploaded?.at || job.createdAt);
    return wasRead && !isLater ? 'current' : 'replaced';
  }

  private remove(object: PinnedObject, keepsCurrent: boolean): Promise<unknown> {
    const { services } = this;
    const { bucket, key, versionId } = object;
    return this.unlessRefused(object, async () => {
      if (!hasVersion(object)) return keepsCurrent || this.deleteIfCurrent(object);
      const versions = await versionsOf(services, object);
      if (versions.some((version) => version.isLatest && version.versionId === versionId)) {
        if (keepsCurrent) return;
        // Without a delete marker, an earlier upload would be the key's object again.
        const hasEarlier = versions.some((version) => !version.isLatest && version.etag !== undefined);
        if (hasEarlier) await this.deleteIfCurrent(object);
      }
      const objection = await findOpenUpload(services, bucket, [key]);
      if (objection) return this.keep(objection);
      return this.isKept || deleteObject(services, bucket, { key, versionId });
    });
  }

  /** Looks again before each attempt, since an outage can come between the look and the delete. */
  private deleteIfCurrent(object: PinnedObject): Promise<void> {
    const { s3, requests } = this.services;
    const command = new DeleteObjectCommand({ Bucket: object.bucket, Key: object.key, IfMatch: `"${object.etag}"` });
    return requests.retry(
      async ({ signal }) => {
        // In this order, an upload that completes between the two looks is seen by the second.
        const objection = await findOpenUpload(this.services, object.bucket, [object.key]);
        if ((await this.standingOf(object, signal)) !== 'current' || this.isKept) return;
        if (objection) return this.keep(objection);
        await s3.sendOnce(command, signal).catch((error: unknown) => {
          if (httpStatus(error) !== 404 && httpStatus(error) !== 412) throw error;
        });
      },
      // For the two listings that come before each attempt.
      { extraMs: 2 * LISTING_MS },
    );
  }

  private async unlessRefused<Answer>(object: PinnedObject, work: () => Promise<Answer>): Promise<Answer | undefined> {
    try {
      return await work();
    } catch (error) {
      if (!isRefusal(error)) throw error;
      const { name } = error as Error;
      const message = `The inbox refused to delete ${s3Url(object)} (${name}). Check its policy and any Object Lock.`;
      this.state.warning ??= { code: 'delete_denied', message };
      return undefined;
    }
  }
}

/**
 * If a key is deleted while a multipart upload to it is open, that upload may complete and never appear. This gives
 * the reason for keeping the keys, in words that follow "because", or undefined if there is none.
 */
async function findOpenUpload(services: Services, bucket: string, keys: string[]): Promise<string | undefined> {
  const wanted = new Set(keys);
  try {
    for await (const upload of listUploads(services, bucket, keys.reduce(commonStart))) {
      if (!wanted.has(upload.key)) continue;
      return `a multipart upload to ${s3Url(upload)} is open, and a delete could swallow it. Abort it if it was abandoned`;
    }
  } catch (error) {
    if (!isRefusal(error)) throw error;
    return `the inbox refused to list its multipart uploads (${(error as Error).name}), and a delete could swallow one`;
  }
  return undefined;
}
