import type { Problem } from '../../contract/index.js';
import { digestOf, fingerprintOf, headersIn, MARKS } from '../jobs/marks.js';
import { type Conclusion, type JobRecord, outputKey } from '../jobs/record.js';
import { ReportUpload } from '../jobs/reports.js';
import { scratchOf } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import { JobError, unlessDenied } from '../runtime/errors.js';
import { WorkPool } from '../runtime/work-pool.js';
import { unquote } from '../s3/address.js';
import { deleteIfMatch, type Fate, type KnownObject } from '../s3/delete.js';
import { headObject } from '../s3/head.js';
import type { SavedUpload } from '../s3/upload.js';
import { isAsRecorded, type LedgerRow } from './ledger.js';

export interface PruneState {
  count: number;
  refused: number;
  list?: SavedUpload;
}

const HEADS_AT_ONCE = 64;

/** Deletes files of earlier uploads, and lists them. It deletes only a file that is still exactly as a job left it. */
export class Pruner {
  private readonly list: ReportUpload;

  constructor(
    private readonly services: Services,
    private readonly job: JobRecord,
    private readonly state: PruneState,
  ) {
    this.list = new ReportUpload(services, job.id, 'pruned', state.list);
  }

  /** Takes up to 1,000 rows, and gives those that S3 refused to delete. After a crash, the batch must get the same `name`. */
  async prune(rows: LedgerRow[], name: string): Promise<LedgerRow[]> {
    const { services, job, state } = this;
    const keyOf = ([path]: LedgerRow): string => outputKey(job, path);
    const own: KnownObject[] = [];
    const fates = new Map<string, Fate>();
    await new WorkPool(HEADS_AT_ONCE).forEach(rows, async (row) => {
      const found = await this.inspect(keyOf(row), row).catch(unlessDenied);
      if (typeof found === 'object') own.push(found);
      else fates.set(keyOf(row), found ?? 'refused');
    });
    // The keys are noted first. Otherwise a finisher that repeats this batch would think that a user had deleted them.
    const noted = await scratchOf(services, job).agreeOn(name, JSON.stringify(own.map(({ key }) => key)));
    const doomed = new Set<string>(JSON.parse(noted));
    const due = own.filter(({ key }) => doomed.has(key));
    for (const [key, fate] of await deleteIfMatch(services, job.output.bucket, due)) fates.set(key, fate);

    const deleted = rows.filter((row) => doomed.has(keyOf(row)) && fates.get(keyOf(row)) === 'gone');
    await this.list.addLines(deleted.map((row) => ({ path: row[0], key: keyOf(row) })));
    const refused = rows.filter((row) => fates.get(keyOf(row)) === 'refused');
    state.count += deleted.length;
    state.refused += refused.length;
    return refused;
  }

  async save(): Promise<void> {
    this.state.list = await this.list.save();
  }

  /** Makes the list appear. */
  async end(): Promise<Conclusion['pruned']> {
    const { count } = this.state;
    if (count === 0) return { count, list: null };
    if ((await this.list.publish()) !== undefined) return { count, list: this.list.address };
    throw new JobError('internal', 'Something else aborted the upload of the list of pruned files.');
  }

  /** Gives the object if it is still as a job left it, and otherwise what has become of it. */
  private async inspect(key: string, row: LedgerRow): Promise<KnownObject | Fate> {
    const { services, job } = this;
    const head = await headObject(services, { bucket: job.output.bucket, key });
    if (!head) return 'gone';
    const object = { size: head.ContentLength ?? 0, etag: unquote(head.ETag), modified: Number(head.LastModified) };
    // The same bytes have the same ETag, whoever put them there. The mark and the headers tell them apart.
    const isOwn = head.Metadata?.[MARKS.source] === digestOf(job.source.key);
    const isAsLeft = isAsRecorded(row, object) && fingerprintOf(headersIn(head)) === row[4];
    return isOwn && isAsLeft ? { key, etag: object.etag } : 'changed';
  }
}

export const notPruned = (why: string): Problem => ({
  code: 'not_pruned',
  message: `Files were not pruned, because ${why}.`,
});
