import { STATE_PREFIX } from '../../contract/index.js';
import { abortManifestUploads } from '../finish/end.js';
import { digestOf, fingerprintOf, headersIn, MARKS } from '../jobs/marks.js';
import { type Conclusion, type JobRecord, outputKey } from '../jobs/record.js';
import type { Scratch } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import { isDenied, JobError } from '../runtime/errors.js';
import { WorkPool } from '../runtime/work-pool.js';
import { type ObjectAddress, unquote } from '../s3/address.js';
import { deleteIfMatch, type Fate, type KnownObject } from '../s3/delete-if-match.js';
import { headObject } from '../s3/head.js';
import { partBytes } from '../s3/multipart.js';
import { type SavedUpload, Upload } from '../s3/upload.js';
import { isAsRecorded, type LedgerRow } from './ledger.js';

export interface PruneState {
  count: number;
  refused: number;
  list?: SavedUpload;
}

const HEADS_AT_ONCE = 64;
const EXPECTED = { most: 64 * 2 ** 30 };

/** Deletes files of earlier uploads, if they are still what those uploads' jobs left, and lists them. */
export class Pruner {
  private readonly address: ObjectAddress;
  private readonly list: Upload;

  constructor(
    private readonly services: Services,
    private readonly job: JobRecord,
    private readonly scratch: Scratch,
    readonly state: PruneState = { count: 0, refused: 0 },
  ) {
    this.address = { bucket: services.config.stateBucket, key: `${STATE_PREFIX.manifests}${job.id}.pruned.jsonl` };
    const target = { ...this.address, contentType: 'application/x-ndjson' };
    this.list = new Upload(services, new WorkPool(), target, EXPECTED, state.list);
  }

  /** Takes up to 1,000 rows, and a name that they have again if this is repeated. Gives those that S3 refused. */
  async prune(rows: LedgerRow[], name: string): Promise<LedgerRow[]> {
    const { services, job, state } = this;
    const keyOf = ([path]: LedgerRow): string => outputKey(job, path);
    const own: KnownObject[] = [];
    const fates = new Map<string, Fate>();
    const pool = new WorkPool(HEADS_AT_ONCE);
    for (const row of rows) {
      await pool.start(0, async () => {
        const found = await this.look(keyOf(row), row);
        if (typeof found === 'string') fates.set(keyOf(row), found);
        else own.push(found);
      });
    }
    await pool.drain();
    // They are noted before they are deleted. Otherwise, after a crash, they would pass for files that a user deleted.
    const noted = await this.scratch.agreeOn(name, JSON.stringify(own.map(({ key }) => key)));
    const doomed = new Set<string>(JSON.parse(noted));
    const due = own.filter(({ key }) => doomed.has(key));
    for (const [key, fate] of await deleteIfMatch(services, job.output.bucket, due)) fates.set(key, fate);

    const deleted = rows.filter((row) => doomed.has(keyOf(row)) && fates.get(keyOf(row)) === 'gone');
    await this.list.write(
      Buffer.from(deleted.map((row) => `${JSON.stringify({ path: row[0], key: keyOf(row) })}\n`).join('')),
    );
    const refused = rows.filter((row) => fates.get(keyOf(row)) === 'refused');
    state.count += deleted.length;
    state.refused += refused.length;
    return refused;
  }

  async save(): Promise<PruneState> {
    return { ...this.state, list: await this.list.save() };
  }

  /** Makes the list appear. */
  async end(): Promise<Conclusion['pruned']> {
    const { services, address, list, state } = this;
    if (state.count === 0) return { count: 0, list: null };
    // A finisher that died may have completed it.
    if ((await list.end()) === undefined && !(await headObject(services, address))) {
      throw new JobError('internal', 'Something else aborted the upload of the list of pruned files.');
    }
    if (list.size > partBytes(1, EXPECTED)) await abortManifestUploads(services, this.job.id);
    return { count: state.count, list: address };
  }

  private async look(key: string, row: LedgerRow): Promise<KnownObject | Fate> {
    const { services, job } = this;
    try {
      const head = await headObject(services, { bucket: job.output.bucket, key });
      if (!head) return 'gone';
      const object = { size: head.ContentLength ?? 0, etag: unquote(head.ETag), modified: Number(head.LastModified) };
      // The same bytes have the same ETag, whoever put them there. The mark and the headers tell them apart.
      const isOwn = head.Metadata?.[MARKS.source] === digestOf(job.source.key);
      const isAsLeft = isAsRecorded(row, object) && fingerprintOf(headersIn(head)) === row[4];
      return isOwn && isAsLeft ? { key, etag: object.etag } : 'changed';
    } catch (error) {
      if (isDenied(error)) return 'refused';
      throw error;
    }
  }
}
