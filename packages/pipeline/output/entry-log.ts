import { ArchiveError, type EntryInfo, type OpenEntry } from '../../archive/index.js';
import type { Entry } from '../../contract/index.js';
import type { PlannedEntry } from '../jobs/entries.js';
import { failed, unreached } from '../jobs/lines.js';
import { type EntryResult, noteOf } from '../jobs/results.js';
import { problemOf } from '../runtime/errors.js';
import { WorkPool } from '../runtime/work-pool.js';
import type { SavedUpload, Upload } from '../s3/upload.js';
import type { Hop } from '../tasks/hop.js';

/** Takes the content of a task's entries, and logs what became of each. */
export interface EntrySink {
  readonly log: EntryLog;
  /** For an entry that comes in one piece. `whole` decodes and verifies it. */
  putWhole(entry: Pick<OpenEntry, 'info' | 'crc32'>, whole: () => Promise<Uint8Array>): Promise<void>;
  /** For an entry that comes piece by piece. `saved` is what its upload held when the previous hop paused. */
  open(info: PlannedEntry, saved?: SavedUpload): Transfer | Promise<Transfer>;
}

/** One entry on its way, piece by piece. */
export interface Transfer {
  upload: Pick<Upload, 'write' | 'save'>;
  /** Must be called only once the content has been verified. */
  end(): Promise<void>;
  fail(error: ArchiveError): Promise<void>;
  /** Whether the entry gets its line in another way, if the job stops now. */
  isLoggedElsewhere?: boolean;
}

/** Runs the work on many entries at once, and logs their results in the order in which they began. */
export class EntryLog {
  readonly pool: WorkPool;
  /** In an ordered job: the writes under way, by path. */
  readonly writing: Map<string, Promise<void>>;
  /** How many copies under way read from each path. */
  readonly copying: Map<string, number>;
  onResult: ((result: EntryResult) => void) | undefined;

  /** A log `beside` another shares that log's budget of requests, and its order of writes to one path. */
  constructor(
    readonly hop: Hop,
    readonly results = hop.results,
    readonly progress = hop.progress,
    beside?: EntryLog,
  ) {
    this.pool = beside?.pool ?? new WorkPool();
    this.writing = beside?.writing ?? new Map();
    this.copying = beside?.copying ?? new Map();
  }

  /** Must be called first for each entry, so that the later of two entries with one path is also written later. */
  async waitForPath(path: string): Promise<void> {
    if (this.writing.has(path) || this.copying.has(path)) await this.pool.drain();
  }

  /** Logs an entry that needs no more work. */
  add(info: EntryInfo, entry: Entry, cause = info.problem): void {
    this.reserve()({ index: info.index, entry, limit: cause?.limit });
  }

  fail(info: EntryInfo, error: ArchiveError): void {
    this.add(info, failed(info, error), error);
    if (error.taintedFrom !== undefined) this.results.add(noteOf(error));
  }

  /** Keeps an entry's place among the results. The function that it gives logs the entry as done. */
  reserve(): (result: EntryResult) => void {
    const log = this.results.reserve();
    return (result) => {
      log(result);
      this.onResult?.(result);
      this.progress.entries++;
    };
  }

  /** Starts work that holds this many bytes in the pool, and logs its outcome. */
  start(info: EntryInfo, bytes: number, work: () => Promise<EntryResult>): Promise<void> {
    const { index, path } = info;
    const run = async (): Promise<void> => {
      const log = this.reserve();
      try {
        log(await work());
      } catch (error) {
        const problem = problemOf(error) ?? this.hop.stop?.error;
        const fault = error instanceof ArchiveError ? error : undefined;
        if (problem !== undefined) log({ index, entry: unreached(info, problem), limit: fault?.limit });
        if (!fault) throw error;
        if (fault.taintedFrom !== undefined) this.results.add(noteOf(fault));
      }
    };
    return this.pool.start(bytes, () => {
      if (!this.hop.job.plan.ordered) return run();
      const running = run().finally(() => this.writing.delete(path));
      this.writing.set(path, running);
      return running;
    });
  }
}
