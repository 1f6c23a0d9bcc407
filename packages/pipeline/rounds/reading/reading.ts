// How the rounds read a job's archive. They know nothing of nesting, and get what they need of it through `Reading`.
import { type EntryInfo, type Format, type Layout, loadFormat, type ReadContext } from '../../../archive/index.js';
import type { Problem } from '../../../contract/index.js';
import type { PathIndex } from '../../jobs/compact.js';
import type { Named, PlannedEntry } from '../../jobs/entries.js';
import type { UploadOptions } from '../../jobs/plan-files.js';
import type { Plan, SavedCollisions } from '../../jobs/record.js';
import type { Fault } from '../../jobs/results.js';
import type { Scratch } from '../../jobs/scratch.js';
import type { JobAtWork } from '../../jobs/services.js';
import type { EntrySink } from '../../output/entry-log.js';
import type { ObjectWriter, OutputWriter } from '../../output/writer.js';
import { findPassword } from '../../runtime/passwords.js';
import { splitKey } from '../../s3/address.js';

export interface Reading {
  /** These two are present if the archive lies inside another, whose paths and limits it continues. */
  adaptFormat?(format: Format, layout: Layout): Format;
  adaptContext?(context: ArchiveContext): ArchiveContext;
  /** Present if a check round must pass before anything is written. */
  gate?: Gate | undefined;
  /** Present if some of the archive's entries are unpacked too. */
  inner?: InnerArchives | undefined;
}

export type ArchiveContext = Pick<ReadContext, 'limits' | 'name' | 'encoding' | 'countsDots' | 'password'>;

/** Something that a check found wrong, with an entry or with the whole archive. */
export interface Complaint {
  fault: Fault;
  path?: string;
  isWarning?: boolean;
}

export type SourceSum = { of: string; expected: number };

export interface Gate {
  /** Present if the source has a CRC-32 that nothing has verified yet. */
  sourceSum?: SourceSum | undefined;
  /** Whether a reader's warning counts as a complaint. */
  minds(warning: Problem): boolean;
  /** Takes each task's first complaint, in the archive's order. Throws if the archive must not be written. */
  judge(complaints: Complaint[], signal: AbortSignal): Promise<void>;
}

export type PathTest = (entry: Named & Pick<EntryInfo, 'type' | 'problem'>) => boolean;

export interface InnerArchives {
  /** What every plan of the job must store. */
  planFields: Partial<Plan>;
  opens: PathTest;
  /** Whether an inner archive of this size is left to a job of its own. */
  isLarge(size: number | undefined): boolean;
  /** The share of the job's progress that is left for inner jobs. `deferredBytes` is unknown if there is no list. */
  shareOf(deferredBytes: number | undefined, ownBytes: number): number;
  findCollisions(paths: PathIndex): Pick<NameCollector, 'note' | 'end'>;
  /** `chunks` is what `save` gave in the previous hop. */
  openNameLog(scratch: Scratch, chunks: number | undefined): Promise<NameCollector>;
  openSink(writer: OutputWriter, context: ArchiveContext, layout: Layout, collisions?: SavedCollisions): InnerSink;
}

/** Finds out from an archive's names where its inner archives may unpack to. */
export interface NameCollector {
  /** For a planner. `earlier` is the index of the entry that had the same path before. */
  note(entry: PlannedEntry, earlier: number | undefined): void;
  /** For a task that reads all names itself, and may have to pause. */
  log(entry: PlannedEntry): Promise<void>;
  save(): Promise<number>;
  end(): SavedCollisions;
}

/** Takes the entries of a task that are archives themselves. */
export interface InnerSink extends EntrySink {
  /** Copies large inner archives for their jobs, or notes where they lie. */
  readonly stager: ObjectWriter & { leaveInPlace(info: PlannedEntry, offset: number): void };
  /** False until all names of an archive with no directory have been read. Nothing can be opened before that. */
  readonly knowsCollisions: boolean;
  /** Whether a later entry takes the inner archive's path, so that none of the archive may be written. */
  isReplaced(info: EntryInfo): boolean;
  /** Called when no write is under way any more. */
  close(): Promise<void>;
}

export async function formatOf(layout: Layout, reading: Reading): Promise<Format> {
  const format = await loadFormat(layout);
  return reading.adaptFormat?.(format, layout) ?? format;
}

/** The part of a reader's context that is the same for the planner and for a task. */
export function contextOf({ services, job }: JobAtWork, options: UploadOptions, reading: Reading): ArchiveContext {
  let password: Promise<string | undefined> | undefined;
  const context: ArchiveContext = {
    limits: services.config.settings.limits,
    name: splitKey(job.source.key).name,
    encoding: options.encoding,
    countsDots: job.workflow?.stripComponents !== undefined,
    password: () => {
      password ??= findPassword(services, options.passwordName);
      return password;
    },
  };
  return reading.adaptContext?.(context) ?? context;
}
