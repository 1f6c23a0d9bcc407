import type { Layout, ListedEntry, SplitState } from '../../archive/index.js';
import type { ObjectRule } from '../../contract/index.js';
import { expectToHold } from '../runtime/heap.js';
import { awaitedLater } from '../runtime/work-pool.js';
import type { PinnedObject } from '../s3/source.js';
import type { PlannedEntry } from './entries.js';
import type { TaskMessage } from './messages.js';
import type { SavedCollisions } from './record.js';
import type { Fault } from './results.js';
import type { LineBuffer, Scratch } from './scratch.js';

/** What the sender asked for in the upload's metadata, or in the request that started the job. */
export interface UploadOptions {
  encoding?: string | undefined;
  passwordName?: string | undefined;
}

/** What every task of an extract job needs. */
export type PlanFile = ArchivePlan & RoundPlan;

/** The part of a plan's file that stays the same from round to round. */
export interface ArchivePlan {
  layout: Layout;
  options: UploadOptions;
  volumes: [name: string, object: PinnedObject][];
  /** Absent from the plans of the first release. */
  output?: OutputPlan | undefined;
  /** With `deleteSource`, by name: when the archive and its volumes were uploaded, in whole seconds. */
  uploadTimes?: [name: string, modified: number][] | undefined;
  /** The token of the job's first plan. The notes of all its surveys are in that plan's folder. */
  notes?: string | undefined;
}

/** What shapes a job's objects. A deployment does not change it halfway, and the jobs of inner archives inherit it. */
export interface OutputPlan {
  uploadKey: string;
  /** The keys of the upload and its volumes, if they are in the output bucket. */
  protectedKeys: string[];
  objectRules: readonly ObjectRule[];
  copiedMetadata?: Record<string, string> | undefined;
}

/** The part of a plan's file that belongs to one round. */
export interface RoundPlan {
  /** The bytes of an `IndexSet`: the entries whose path a later entry has. */
  duplicates: Uint8Array;
  /** The collisions of inner archives, if the plan has lists. Without lists, the task finds them. */
  landings?: SavedCollisions | undefined;
  /** Present if the source is not unpacked, but written as this one file. */
  whole?: PlannedEntry | undefined;
  /** The streams of the archive that are split among tasks. */
  streams?: PlannedStream[] | undefined;
  /** The survey found the archive's checksum wrong, so nothing is written. */
  fault?: Fault | undefined;
  /** For each task, the lowest index that it can log. Only a plan with hard links has it. */
  taskStarts?: number[] | undefined;
}

export interface PlannedStream {
  /** Absent if the stream holds the whole archive. */
  entry?: ListedEntry | undefined;
  state: SplitState;
}

export const writePlanFile = (scratch: Scratch, file: PlanFile): Promise<void> => scratch.putValue('plan', file);

export const readPlanFile = (scratch: Scratch): Promise<PlanFile> => scratch.getValue('plan');

/** Each line is a `PlannedEntry` as JSON. An archive with no directory has one task with no lines. */
export function writeTaskList(scratch: Scratch, task: number, lines: LineBuffer): Promise<void> {
  return scratch.putLines(`task-${task}`, lines);
}

export async function readTaskList(scratch: Scratch, task: number): Promise<PlannedEntry[]> {
  return parseTaskList<PlannedEntry>(await scratch.getBytes(`task-${task}`));
}

/** The files that a task starts from. */
export interface TaskFiles {
  plan(): Promise<PlanFile>;
  list(): Promise<PlannedEntry[]>;
}

/** Starts to download what this kind of task always needs, so that the downloads overlap with the task's claim. */
export function fetchTaskFiles(scratch: Scratch, { kind, task }: TaskMessage): TaskFiles {
  const plan = kind === 'pack' ? undefined : awaitedLater(readPlanFile(scratch));
  const list = kind === 'extract' ? awaitedLater(readTaskList(scratch, task)) : undefined;
  return { plan: () => plan ?? readPlanFile(scratch), list: () => list ?? readTaskList(scratch, task) };
}

type Fields = Record<string, unknown>;

/** The text is decoded in pieces of about this size, which die young. */
const PIECE_BYTES = 64 << 10;
/** A shorter list is small enough as it is. */
const LEAST_SHARED_BYTES = 12 << 20;
const NEWLINE = 0x0a;

/** A solid archive's list can have 200,000 rows. So neighbours may share inner objects, which must not be changed. */
export function parseTaskList<Row>(bytes: Buffer): Row[] {
  expectToHold(bytes.length);
  const rows: Fields[] = [];
  for (let start = 0; start < bytes.length; ) {
    const found = bytes.indexOf(NEWLINE, start + PIECE_BYTES);
    const end = found < 0 ? bytes.length : found;
    for (const line of bytes.toString('utf8', start, end).split('\n')) {
      const row = JSON.parse(line);
      if (bytes.length >= LEAST_SHARED_BYTES) shareEqualParts(row, rows.at(-1) ?? {});
      rows.push(row);
    }
    start = end + 1;
  }
  return rows as Row[];
}

/** Replaces each value with that of `earlier` if the two are equal, as a solid block's description is. True if all are. */
function shareEqualParts(fields: Fields, earlier: Fields): boolean {
  let isEqual = Array.isArray(fields) === Array.isArray(earlier);
  for (const name in fields) {
    const value = fields[name];
    const other = earlier[name];
    if (value === other || (isObject(value) && isObject(other) && shareEqualParts(value, other))) fields[name] = other;
    else isEqual = false;
  }
  return isEqual && Object.keys(fields).length === Object.keys(earlier).length;
}

function isObject(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null;
}
