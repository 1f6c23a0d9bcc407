import { type ArchiveError, type ArchiveProblem, asProblem } from '../../archive/index.js';
import type { Entry, Problem } from '../../contract/index.js';
import { awaitedLater } from '../runtime/work-pool.js';
import type { InnerArchive, SavedCollisions } from './record.js';
import { LineBuffer, type Scratch } from './scratch.js';

/** A problem that may name the limit which it is about. Users see only its code and message. */
export type Fault = Problem & Pick<ArchiveProblem, 'limit'>;

/** What became of one entry. */
export interface EntryResult {
  index: number;
  entry: Entry;
  /** If the entry failed on a limit: that limit's name. */
  limit?: Fault['limit'];
  /** The ETag of the object that was written. */
  etag?: string | undefined;
  /** For an inner archive that was unpacked in memory: where its entries' results are. They all have its index. */
  inner?: { log: string; from: number; to: number };
  /** For an inner archive that is left to a job of its own, which decides its line. */
  deferred?: InnerArchive;
  /** For an inner archive that was unpacked: whether it was read up to its end. */
  reachedEnd?: boolean | undefined;
  /** If the job keeps a ledger: the rest of the object's row there. */
  ledger?: [headers: number, seenAt: number] | undefined;
}

/** Something that a task found out about the archive as a whole. */
export interface Note {
  warning?: Problem;
  error?: Fault;
  /** Entries of this task from this index on were written, but cannot be trusted. */
  taintedFrom?: number | undefined;
  /** The archive was read to its checksum before any entry was written. */
  verifiedFirst?: boolean;
  /** The archive has no directory, and was read up to its end. Only padding follows. */
  reachedEnd?: boolean;
  /** The index of an entry that is itself an archive. */
  archiveAt?: number;
  /** From a survey: why the stream of this name has to be read in order. */
  unsplit?: { stream: string; why: string };
  /** From a task that an earlier release began in order, which deferred inner archives before it knew all names. */
  landings?: SavedCollisions;
  /** From a check: the `at`th part of the bytes that are called `of`, whose CRC-32 must come to `expected`. */
  sum?: { of: string; at: number; size: number; crc: number; expected: number };
}

export type Result = EntryResult | Note;

export const noteOf = (error: ArchiveError): Note => ({ error: asProblem(error), taintedFrom: error.taintedFrom });

/** Where the reading of a job's results stands. */
export interface Place {
  task: number;
  batch: number;
  /** If the batch holds inner archives: how many parts of it have been read. */
  part?: number;
}

export const FIRST_PLACE: Place = { task: 0, batch: 0 };

/** Gives all results of a job in archive order, in the same batches each time. */
export interface ResultSource {
  from(start: Place): Batches;
}

export type Batches = AsyncGenerator<{ results: Result[]; next: Place }>;

/** A wrong checksum, and the first of the entries that it covers. */
export interface Taint {
  from: number;
  error: Problem;
}

export function earliestTaint(results: Result[], earlier?: Taint): Taint | undefined {
  let taint = earlier;
  for (const { taintedFrom: from, error } of results as Note[]) {
    if (from !== undefined && error && from < (taint?.from ?? Number.POSITIVE_INFINITY)) taint = { from, error };
  }
  return taint;
}

export const BATCH_ENTRIES = 2000;

/** A task's number, or the name of another log. */
type LogName = number | string;

const chunkName = (task: LogName, chunk: number): string => `results-${task}-${chunk}`;

export async function readChunk(scratch: Scratch, task: LogName, chunk: number): Promise<Result[]> {
  return (await scratch.getLines(chunkName(task, chunk))).map((line) => JSON.parse(line));
}

export async function* readResults(
  scratch: Scratch,
  task: LogName,
  chunks: number,
  firstChunk = 0,
): AsyncGenerator<Result[]> {
  const fetch = (chunk: number): Promise<string[]> | undefined =>
    chunk < chunks ? awaitedLater(scratch.getLines(chunkName(task, chunk))) : undefined;
  for (let chunk = firstChunk, next = fetch(chunk); next; ) {
    const lines = await next;
    next = fetch(++chunk);
    yield lines.map((line) => JSON.parse(line));
  }
}

/**
 * A task's results, in the order in which their entries began. They go to numbered objects. The job's record says
 * how many of those are valid, so an invocation that is run again overwrites only objects that nobody has relied on.
 */
export class ResultLog {
  /** How many places have been kept. */
  reserved = 0;
  /** For each object that this log has stored, the place at which it ends. */
  readonly chunkEnds: number[] = [];

  private chunk = new LineBuffer();
  /** Results that wait for an earlier one. */
  private readonly early = new Map<number, string>();
  private settled = 0;

  constructor(
    private readonly scratch: Scratch,
    private readonly task: LogName,
    public chunks: number,
  ) {}

  flushIfFull(): Promise<void> | undefined {
    return this.chunk.isFull ? this.flush() : undefined;
  }

  /** Keeps a place for a result that is not known yet. */
  reserve(): (result: Result) => void {
    const place = this.reserved++;
    return (result) => {
      this.early.set(place, JSON.stringify(result));
      for (let line = this.early.get(this.settled); line !== undefined; line = this.early.get(this.settled)) {
        this.early.delete(this.settled++);
        this.chunk.add(line);
      }
    };
  }

  add(result: Result): void {
    this.reserve()(result);
  }

  async flush(): Promise<void> {
    const { chunk } = this;
    if (chunk.lines === 0) return;
    this.chunk = new LineBuffer();
    this.chunkEnds.push(this.settled);
    await this.scratch.putLines(chunkName(this.task, this.chunks), chunk);
    this.chunks++;
  }

  /** Stores all results. An entry that was given up has left its place empty, and is passed over. */
  async close(): Promise<void> {
    for (const [, line] of [...this.early].sort(([a], [b]) => a - b)) this.chunk.add(line);
    this.early.clear();
    this.settled = this.reserved;
    await this.flush();
  }

  /** Reads back all results so far, including those of earlier invocations. */
  async *replay(): AsyncGenerator<Result[]> {
    await this.flush();
    yield* readResults(this.scratch, this.task, this.chunks);
  }
}
