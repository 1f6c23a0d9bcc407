import { crc32, crc32Hex, type EntryInfo, type OpenEntry } from '../../archive/index.js';
import type { Problem } from '../../contract/index.js';
import { noteOwnOutput, notifiesPipeline } from '../intake/watched.js';
import { failed, manifestLine } from '../jobs/lines.js';
import { MARKS } from '../jobs/marks.js';
import { outputKey } from '../jobs/record.js';
import type { EntryResult } from '../jobs/results.js';
import { type Content, headObject, pin } from '../s3/head.js';
import { type ObjectTarget, putObject } from '../s3/put.js';
import type { PinnedObject } from '../s3/source.js';
import { type SavedUpload, Upload } from '../s3/upload.js';
import type { Hop } from '../tasks/hop.js';
import type { EntryLog, EntrySink, Transfer } from './entry-log.js';
import { keepsLedger } from './ledger.js';
import type { Targets } from './targets.js';
import type { UnchangedFiles } from './unchanged.js';

export interface Written extends Content {
  etag: string;
  /** Present if the object was left as it was: a time at which it was known to be so. */
  unchangedAt?: number;
  /** Whether the ETag is that of a later entry, which has been written in this entry's place. */
  isReplaced?: boolean;
}

const TAKEN_AWAY: Problem = {
  code: 'internal',
  message: 'Something else changed the output bucket or aborted the upload while this was written. Retry the job.',
};

/** Turns entries into objects. A subclass says where they go, and what their results are. */
export abstract class ObjectWriter implements EntrySink {
  constructor(readonly log: EntryLog) {}

  abstract targetOf(info: EntryInfo): ObjectTarget;
  /** What came of a write whose upload or source was gone. An invocation that died may have done the write. */
  protected abstract afterLoss(info: EntryInfo, content: Content): Promise<Written | Problem>;
  protected abstract resultOf(info: EntryInfo, written: Written): EntryResult;

  /** Gives the entry's object if that need not be written. */
  findUnchanged(_info: EntryInfo, _content: Content): Promise<Written | undefined> | undefined {
    return undefined;
  }

  putWhole(entry: Pick<OpenEntry, 'info' | 'crc32'>, whole: () => Promise<Uint8Array>): Promise<void> {
    const { info } = entry;
    const { hop, progress, pool } = this.log;
    return this.start(info, info.size ?? 0, async () => {
      const bytes = await whole();
      const [size, crc] = [bytes.length, entry.crc32 ?? crc32(bytes)];
      const kept = await this.findUnchanged(info, { size, crc });
      const etag = kept?.etag ?? (await putObject(hop.services, this.targetOf(info), [bytes], { crc, throttle: pool }));
      progress.bytes += size;
      return kept ?? { size, crc, etag };
    });
  }

  open(info: EntryInfo, saved?: SavedUpload): Transfer & { upload: Upload } {
    const { services } = this.log.hop;
    const expected = { declared: info.size, most: services.config.settings.limits.maxExpandedBytes };
    const upload = new Upload(services, this.log.pool, this.targetOf(info), expected, saved);
    const complete = async (): Promise<Written | Problem> => {
      const kept = await this.findUnchanged(info, upload);
      if (kept) await upload.abort();
      return kept ?? this.written(info, await upload.end(), upload);
    };
    return {
      upload,
      end: () => this.start(info, upload.heldBytes, complete),
      fail: (error) => upload.abort().then(() => this.log.fail(info, error)),
    };
  }

  /** Starts a write in the background, and logs its outcome as the entry's result. */
  start(info: EntryInfo, bytes: number, write: () => Promise<Written | Problem>): Promise<void> {
    return this.log.start(info, bytes, async () => {
      const outcome = await write();
      return 'code' in outcome ? { index: info.index, entry: failed(info, outcome) } : this.resultOf(info, outcome);
    });
  }

  /** `etag` is undefined if the write's upload or source was gone. */
  async written(info: EntryInfo, etag: string | undefined, { size, crc }: Content): Promise<Written | Problem> {
    return etag === undefined ? this.afterLoss(info, { size, crc }) : { size, crc, etag };
  }
}

/** Writes the job's output. */
export class OutputWriter extends ObjectWriter {
  /** `unchanged` is present with `skipUnchanged`. */
  constructor(
    log: EntryLog,
    readonly targets: Targets,
    readonly unchanged: UnchangedFiles | undefined,
  ) {
    super(log);
  }

  targetOf(info: EntryInfo): ObjectTarget {
    return this.targets.target(info);
  }

  override findUnchanged(info: EntryInfo, content: Content): Promise<Written | undefined> | undefined {
    return this.unchanged?.find(info, content);
  }

  /** Logs an entry whose object is left as it is, and that is never read. */
  keep(info: EntryInfo, object: Written): void {
    this.log.progress.bytes += object.size;
    this.log.reserve()(this.resultOf(info, object));
  }

  /** Every write to the output passes here, so no caller can get around an objection to it. */
  override start(info: EntryInfo, bytes: number, write: () => Promise<Written | Problem>): Promise<void> {
    const { services, job } = this.log.hop;
    return super.start(info, bytes, async () => {
      const objection = this.targets.objectionTo(info);
      const key = outputKey(job, info.path);
      if (!objection && notifiesPipeline(services.config, key)) await noteOwnOutput(services, key);
      return objection ?? write();
    });
  }

  /** All is well if the key holds this entry of this job, or a later entry in its place. */
  protected async afterLoss(info: EntryInfo, content: Content): Promise<Written | Problem> {
    const found = await findOutput(this.log.hop, info.path);
    if (found?.index === undefined || found.index < info.index) return TAKEN_AWAY;
    return { ...content, etag: found.object.etag, isReplaced: found.index > info.index };
  }

  protected resultOf(info: EntryInfo, { size, crc, etag, unchangedAt, isReplaced }: Written): EntryResult {
    const { services, job } = this.log.hop;
    const key = outputKey(job, info.path);
    const unchanged = unchangedAt === undefined ? undefined : true;
    const entry = manifestLine(info, { status: 'extracted', unchanged, key, size, crc32: crc32Hex(crc) });
    const result: EntryResult = { index: info.index, entry, etag };
    if (keepsLedger(job) && !isReplaced)
      result.ledger = [this.targets.fingerprint(info), unchangedAt ?? services.now()];
    return result;
  }
}

interface FoundOutput {
  object: PinnedObject;
  /** The entry that it holds. Undefined if this job did not write it. */
  index: number | undefined;
  /** Whether its storage class lets it be read only after a restore. */
  isArchived: boolean;
}

/** The object at a path. */
export async function findOutput({ services, job }: Hop, path: string): Promise<FoundOutput | undefined> {
  const address = { bucket: job.output.bucket, key: outputKey(job, path) };
  const head = await headObject(services, address);
  if (!head) return undefined;
  const [writer, index] = head.Metadata?.[MARKS.entry]?.split(':') ?? [];
  const isArchived = head.StorageClass === 'GLACIER' || head.StorageClass === 'DEEP_ARCHIVE';
  // The ETag pins it well enough, and the role may not read the output's versions.
  const object = { ...pin(address, head), versionId: undefined };
  return { object, index: writer === job.id ? Number(index) : undefined, isArchived };
}
