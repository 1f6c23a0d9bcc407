import type { Layout, ListedEntry, SplitState } from '../../archive/index.js';
import type { ObjectRule, Problem } from '../../contract/index.js';
import type { PinnedObject } from '../s3/source.js';
import type { PlacedEntry } from './placed-entry.js';
import type { SavedLandings } from './record.js';
import type { LineBuffer, Scratch } from './scratch.js';
import { parseTaskList } from './task-list.js';

/** What the sender asked for in the upload's metadata, or in the request that started the job. */
export interface UploadOptions {
  encoding?: string | undefined;
  passwordName?: string | undefined;
}

/** What every task of an extract job needs. */
export interface PlanFile extends SplitPlan {
  layout: Layout;
  options: UploadOptions;
  volumes: [name: string, object: PinnedObject][];
  /** Absent from the plans of the first release. */
  output?: OutputPlan | undefined;
  /** With `deleteSource`, by name: when the archive and its volumes were uploaded, in whole seconds. */
  uploadTimes?: [name: string, modified: number][] | undefined;
  /** The bytes of an `IndexSet`: the entries whose path a later one has. */
  duplicates: Uint8Array;
  /** Present if the plan has lists, and inner archives are unpacked. Without lists, the task finds them. */
  landings?: SavedLandings | undefined;
  /** For an inner archive that is written as one file: that file. */
  whole?: PlannedEntry | undefined;
}

/** What shapes a job's objects. A deployment does not change it halfway, and the jobs of inner archives inherit it. */
export interface OutputPlan {
  uploadKey: string;
  /** The keys of the upload and its volumes, if they are in the output bucket. */
  protectedKeys: string[];
  objectRules: readonly ObjectRule[];
  copiedMetadata?: Record<string, string> | undefined;
}

/** What a plan has if streams of the archive are split. */
export interface SplitPlan {
  streams?: PlannedStream[] | undefined;
  /** The token of the job's first plan. The notes of all its surveys are in that plan's folder. */
  notes?: string | undefined;
  /** The survey found the archive's checksum wrong, so nothing is written. */
  fault?: Problem | undefined;
  /** For each task, the lowest index that an entry which it logs can have. Only a plan with hard links has it. */
  taskStarts?: number[] | undefined;
}

export interface PlannedStream {
  /** Absent if the stream holds the whole archive. */
  entry?: ListedEntry | undefined;
  state: SplitState;
}

export interface PlannedEntry extends ListedEntry, PlacedEntry {
  /** Present if several tasks may share the entry. The `extent` is then only this segment's. */
  segment?: Segment;
  /** For a hard link in a split stream: the index of the file that it repeats. */
  target?: number;
  /** For an inner archive: it is large and stored, so its job reads it where it lies. */
  inPlace?: boolean;
  /** For an inner archive that is written as an ordinary file: what is wrong with it. */
  keptBecause?: Problem | undefined;
}

/** A stretch of a large entry, which one task writes as some of the parts of the entry's multipart upload. */
export interface Segment {
  /** From 0. The task that has the first segment completes the upload, and logs the entry. */
  number: number;
  count: number;
  firstPart: number;
  parts: number;
}

export const isLaterSegment = ({ segment }: PlannedEntry): boolean => (segment?.number ?? 0) > 0;

export const writePlanFile = (scratch: Scratch, file: PlanFile): Promise<void> => scratch.putValue('plan', file);

export const readPlanFile = (scratch: Scratch): Promise<PlanFile> => scratch.getValue('plan');

/** Each line is a `PlannedEntry` as JSON. An archive with no directory has one task with no lines. */
export function writeTaskList(scratch: Scratch, task: number, lines: LineBuffer): Promise<void> {
  return scratch.putLines(`task-${task}`, lines);
}

export async function readTaskList(scratch: Scratch, task: number): Promise<PlannedEntry[]> {
  return parseTaskList<PlannedEntry>(await scratch.getBytes(`task-${task}`));
}
