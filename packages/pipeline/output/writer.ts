import { ArchiveError, crc32, crc32Hex, type EntryInfo, type OpenEntry } from '../../archive/index.js';
import type { Entry, Problem } from '../../contract/index.js';
import { noteOwnOutput, notifiesPipeline } from '../intake/watched.js';
import { failed, manifestLine, NO_LINK_TARGET, unreached } from '../jobs/entries.js';
import type { PlannedEntry } from '../jobs/plan-files.js';
import { outputKey } from '../jobs/record.js';
import type { EntryResult, Note } from '../jobs/results.js';
import { problemOf } from '../runtime/errors.js';
import { WorkPool } from '../runtime/work-pool.js';
import { copyObject } from '../s3/copy.js';
import type { Content } from '../s3/head.js';
import { type ObjectTarget, putObject } from '../s3/put.js';
import { type SavedUpload, Upload } from '../s3/upload.js';
import type { Hop } from '../tasks/hop.js';
import { hashOf, LatestByPath, type WrittenObject } from './latest-by-path.js';
import { keepsLedger } from './ledger.js';
import { findOutput, type Output } from './targets.js';
import type { UnchangedFiles } from './unchanged.js';

/** A hop of an extract job, and what it knows of the objects that it writes. */
export interface ExtractHop extends Hop {
  output: Output;
  /** Present with `skipUnchanged`. */
  unchanged?: UnchangedFiles | undefined;
}

export interface Written extends Content {
  etag: string;
  /** Present if the object was left as it was: a time at which it was known to be so. */
  unchangedAt?: number;
  /** Whether the ETag is that of a later entry, which has been written in this one's place. */
  isReplaced?: boolean;
}

/** Takes the entries that are written piece by piece. */
export interface UploadSink {
  openUpload(info: PlannedEntry, saved?: SavedUpload): Upload | Promise<Upload>;
  /** Call it only once the content has been verified. */
  endUpload(info: PlannedEntry, upload: Upload): Promise<void>;
  failUpload(info: PlannedEntry, upload: Upload, error: ArchiveError): Promise<void>;
}

/** The file that a hard link repeats. */
export interface LinkTarget extends WrittenObject {
  index: number;
  path: string;
}

const TAKEN_AWAY: Problem = {
  code: 'internal',
  message: 'Something else changed the output bucket or aborted the upload while this was written. Retry the job.',
};

const ARCHIVED_TARGET: Problem = {
  code: 'unsupported',
  message: 'It is a hard link to a file in GLACIER or DEEP_ARCHIVE, which S3 cannot copy. Use another storage class.',
};

export function noteOf({ code, message, taintedFrom }: ArchiveError): Note {
  return { error: { code, message }, taintedFrom };
}

/** Turns entries into objects, many at once, and logs a result for each. */
export class EntryWriter implements UploadSink {
  readonly pool: WorkPool;
  /** For an ordered job: the writes under way, and the paths that copies under way read from. */
  private readonly writing: Map<string, Promise<void>>;
  private readonly copying: Map<string, number>;
  /** Where the targets of hard links are found. It is made at the first link, since most archives have none. */
  private latest: LatestByPath | undefined;
  /** With `stripComponents`, the same by the paths that the entries had before. */
  private originals: LatestByPath | undefined;
  /** False for a writer whose objects are not the job's output. */
  protected readonly writesOutput: boolean = true;

  /** A writer `beside` another shares its budget of requests, and its order of writes to one path. */
  constructor(
    readonly hop: ExtractHop,
    beside?: EntryWriter,
  ) {
    this.pool = beside?.pool ?? new WorkPool();
    this.writing = beside?.writing ?? new Map();
    this.copying = beside?.copying ?? new Map();
  }

  targetOf(info: EntryInfo): ObjectTarget {
    return this.hop.output.target(info);
  }

  /** With `skipUnchanged`: gives the entry's object if it need not be written. */
  findUnchanged(info: EntryInfo, content: Content): Promise<Written | undefined> | undefined {
    return this.writesOutput ? this.hop.unchanged?.find(info, content) : undefined;
  }

  /** Logs an entry whose object is left as it is, and that is never read. */
  keep(info: EntryInfo, object: Written): void {
    this.hop.progress.bytes += object.size;
    this.reserve()(this.resultOf(info, object));
  }

  /** Must be called first for each entry, so that the later of two entries with one path is also written later. */
  async waitForPath(path: string): Promise<void> {
    if (this.writing.has(path) || this.copying.has(path)) await this.pool.drain();
  }

  settle(info: EntryInfo, entry: Entry): void {
    this.reserve()({ index: info.index, entry });
  }

  /** Keeps an entry's place among the results. The function that it gives logs the entry as done. */
  reserve(): (result: EntryResult) => void {
    const log = this.hop.results.reserve();
    return (result) => {
      log(result);
      if (this.latest) this.noteLatest(this.latest, result);
      this.hop.progress.entries++;
    };
  }

  putWhole(entry: Pick<OpenEntry, 'info' | 'crc32'>, whole: () => Promise<Uint8Array>): Promise<void> {
    const { info } = entry;
    const { services, progress } = this.hop;
    return this.start(info, info.size ?? 0, async () => {
      const bytes = await whole();
      const crc = entry.crc32 ?? crc32(bytes);
      const size = bytes.length;
      const kept = this.hop.unchanged && (await this.findUnchanged(info, { size, crc }));
      const etag =
        kept?.etag ?? (await putObject(services, this.targetOf(info), [bytes], { crc, throttle: this.pool }));
      progress.bytes += size;
      return kept ?? { size, crc, etag };
    });
  }

  openUpload(info: EntryInfo, saved?: SavedUpload): Upload {
    const { services } = this.hop;
    const expected = { declared: info.size, most: services.config.settings.limits.maxExpandedBytes };
    return new Upload(services, this.pool, this.targetOf(info), expected, saved);
  }

  /** Makes the object appear. */
  endUpload(info: EntryInfo, upload: Upload): Promise<void> {
    return this.start(info, upload.heldBytes, async () => {
      const kept = await this.findUnchanged(info, upload);
      if (kept) await upload.abort();
      return kept ?? this.written(info, await upload.end(), upload);
    });
  }

  async failUpload(info: EntryInfo, upload: Upload, error: ArchiveError): Promise<void> {
    await upload.abort();
    this.settle(info, failed(info, error));
    if (error.taintedFrom !== undefined) this.hop.results.add(noteOf(error));
  }

  /** For an ordered job, in which the link's target is whatever its path holds now. */
  async copyLatest(info: PlannedEntry): Promise<void> {
    const { linkTarget: path = '' } = info;
    const latest = this.latest ?? (await this.loadLatest());
    await this.writing.get(path);
    const target = latest.get(path);
    const object = target?.object;
    // Stripping may have given the target's path to another file since.
    const meant = info.originalTarget === undefined ? object : this.originals?.get(info.originalTarget)?.object;
    const isMeant = object && object.size === meant?.size && object.crc === meant.crc;
    return this.copyLink(info, isMeant ? { ...object, index: target.index, path } : undefined);
  }

  async copyLink(info: EntryInfo, target: LinkTarget | undefined): Promise<void> {
    const { services, job, unchanged, progress } = this.hop;
    if (!target) return this.settle(info, failed(info, NO_LINK_TARGET));
    const { size, crc, path: linkTarget } = target;
    progress.bytes += size;
    await this.hop.checkLimits();
    this.copying.set(linkTarget, (this.copying.get(linkTarget) ?? 0) + 1);
    await this.start(info, 0, async () => {
      try {
        const kept = await this.findUnchanged(info, target);
        if (kept) return kept;
        const from = await findOutput(services, job, linkTarget);
        // A target that was left unchanged is not this job's, and is known by its ETag.
        const isKept = from && unchanged && from.index === undefined && hashOf(from.object.etag) === target.etagHash;
        const source = from?.index === target.index || isKept ? from : undefined;
        if (source?.isArchived) return ARCHIVED_TARGET;
        const etag = source && (await copyObject(services, { ...source.object, crc }, this.targetOf(info)));
        return await this.written(info, etag, target);
      } finally {
        const others = (this.copying.get(linkTarget) ?? 1) - 1;
        if (others > 0) this.copying.set(linkTarget, others);
        else this.copying.delete(linkTarget);
      }
    });
  }

  /**
   * What came of a write. With no ETag its upload or its source was gone, which is in order if an invocation that died
   * had already written this entry, or a later one in its place.
   */
  async written(info: EntryInfo, etag: string | undefined, { size, crc }: Content): Promise<Written | Problem> {
    if (etag !== undefined) return { size, crc, etag };
    const found = await findOutput(this.hop.services, this.hop.job, info.path);
    if (found?.index === undefined || found.index < info.index) return TAKEN_AWAY;
    return { size, crc, etag: found.object.etag, isReplaced: found.index > info.index };
  }

  private async loadLatest(): Promise<LatestByPath> {
    await this.pool.drain();
    const latest = new LatestByPath();
    for await (const results of this.hop.results.replay()) {
      for (const result of results) if ('entry' in result) this.noteLatest(latest, result);
    }
    this.latest = latest;
    return latest;
  }

  private noteLatest(latest: LatestByPath, result: EntryResult): void {
    const { entry } = result;
    latest.note(result);
    if (entry.originalPath === undefined) return;
    this.originals ??= new LatestByPath();
    this.originals.note({ ...result, entry: { ...entry, path: entry.originalPath } });
  }

  /** Starts a write in the pool, and logs its outcome as the entry's result. */
  start(info: EntryInfo, bytes: number, write: () => Promise<Written | Problem>): Promise<void> {
    const { services, job, output, results } = this.hop;
    const { index, path } = info;
    const run = async (): Promise<void> => {
      const log = this.reserve();
      try {
        // Only the entries of small inner archives have not been asked before.
        const objection = this.writesOutput ? output.objectionTo(info) : undefined;
        const key = outputKey(job, path);
        if (this.writesOutput && !objection && notifiesPipeline(services.config, key))
          await noteOwnOutput(services, key);
        const outcome = objection ?? (await write());
        log('code' in outcome ? { index, entry: failed(info, outcome) } : this.resultOf(info, outcome));
      } catch (error) {
        const problem = problemOf(error) ?? this.hop.stop?.error;
        if (problem !== undefined) log({ index, entry: unreached(info, problem) });
        if (!(error instanceof ArchiveError)) throw error;
        if (error.taintedFrom !== undefined) results.add(noteOf(error));
      }
    };
    return this.pool.start(bytes, () => {
      if (!job.plan.ordered) return run();
      const running = run().finally(() => this.writing.delete(path));
      this.writing.set(path, running);
      return running;
    });
  }

  protected resultOf(info: EntryInfo, { size, crc, etag, unchangedAt, isReplaced }: Written): EntryResult {
    const { services, job } = this.hop;
    const key = outputKey(job, info.path);
    const unchanged = unchangedAt === undefined ? undefined : true;
    const entry = manifestLine(info, { status: 'extracted', unchanged, key, size, crc32: crc32Hex(crc) });
    const result: EntryResult = { index: info.index, entry, etag };
    if (keepsLedger(job) && !isReplaced)
      result.ledger = [this.hop.output.fingerprint(info), unchangedAt ?? services.now()];
    return result;
  }
}
