import { createHash, randomUUID } from 'node:crypto';
import type { FinalState, Job, JobState, PackFormat, Problem, Settings } from '../../contract/index.js';
import type { PlacedEntry } from './entries.js';
import type { Progress, Usage } from './progress.js';

/** The version of the job records, the queued messages and the files in the state bucket. */
export const FORMAT_VERSION = 1;

/** Which of an archive's entries are unpacked too. */
export interface Nesting {
  /** How many more levels of inner archives are unpacked. */
  levels: number;
  /** The archive is one compressed file, and that file counts as an archive whatever its name. */
  anyName?: boolean | undefined;
  /** For an inner archive: its files share the top of the output with other entries. See `Taken.merges`. */
  merges?: boolean | undefined;
}

/** An inner archive's collisions: whether the outer archive already uses the folder or the name that it unpacks to. */
export interface Taken {
  folder: boolean;
  name: boolean;
  /** The archive's name is stripped, and other entries go to the top too. So its job compares its paths with theirs. */
  merges?: boolean;
}

/** `Taken` for all entries of an archive: the bytes of `IndexSet`s in base64, so that a line of JSON can hold them. */
export type SavedCollisions = Record<'folders' | 'names' | 'replaced', string> & { merging?: string };

/** An inner archive that is too large to unpack in memory, and gets a job of its own. */
export interface InnerArchive {
  info: PlacedEntry;
  /** How many levels inside it are unpacked too. */
  levels: number;
  taken: Taken;
  /** Where it lies in the outer job's source, or else the key of its copy in the state bucket. */
  place: { offset: number } | { staged: string };
}

/** What the job of an inner archive knows of the jobs around it. */
export interface Parent {
  job: string;
  /** The id of the upload's job. */
  root: string;
  archive: InnerArchive;
  /** Where the archive lies in the job's `source`. */
  range: { offset: number; length: number };
  /** The limits hold the whole tree against the size of the upload. */
  uploadBytes: number;
  /** How many inner jobs of its own it may run at once. Absent if an earlier release began it. */
  window?: number;
}

export interface LeaseRecord {
  holder: string;
  messageId: string;
  until: number;
}

export interface TaskState extends Progress {
  /** Invocations whose work is saved. */
  hops: number;
  /** Invocations that took the task's lease. If there are more than `hops`, some work was lost. */
  claims: number;
  /** How many of the unsaved claims an outage ended. The others crashed or ran out of time. */
  outages?: number;
  /** Whether a saved hop gave up on a write, which may have taken effect all the same. */
  gaveUpWrite?: boolean;
  /** How many result objects the saved work has. */
  chunks: number;
  done?: boolean;
  /** The task waits until every other task has reached this stage or is done, because it needs their work. */
  stage?: number;
  /** The last invocation ran out of time with nothing to save. */
  overran?: boolean;
  /** Until this time, a write that an invocation abandoned may still take effect. */
  settlesAt?: number;
  /** Held until the invocation's deadline, so two never work on one task. */
  lease?: LeaseRecord;
}

export interface Plan {
  /** Names this plan's scratch folder, so that two planners never mix their files. */
  token: string;
  /** Whether each task has a list of its entries. */
  listed: boolean;
  /** Whether one task writes the entries in archive order, later ones over earlier ones. */
  ordered: boolean;
  /** How many tasks are queued at first. Task n queues task n + window. */
  window: number;
  entriesTotal: number | null;
  bytesTotal: number | null;
  /** The size of the source, with all its volumes. */
  sourceBytes: number;
  /** Present in a round that only reads, a survey or a check: how many bytes of the source it reads. */
  surveyBytes?: number | undefined;
  /** For a survey: at most this many of the bytes that it decodes are headers, which the limits do not count. */
  uncountedBytes?: number | undefined;
  /** For an inner archive: what the tasks of its earlier plans used of the limits. */
  decoded?: Usage | undefined;
  /** The stretch of the job's progress that these tasks cover, within 0 to 1. Absent if it is all of it. */
  share?: [from: number, to: number] | undefined;
  /** Present if the tasks' states are in items of their own: how many tasks there are. */
  wideTasks?: number | undefined;
  nesting?: Nesting | undefined;
  /** The round is a check: its tasks find out whether all of an inner archive can be read. */
  checks?: boolean | undefined;
  /** For an inner archive: it is written as one file, and not unpacked. */
  keepsWhole?: boolean | undefined;
  /** Whether the planner listed the archive up to its end. Absent from the plans of earlier releases. */
  reachedEnd?: boolean | undefined;
  /** Present if the archive is only one compressed file. */
  isLoneFile?: boolean | undefined;
}

export interface Waiting {
  /** Completes "Waiting for". */
  for: string;
  since: number;
  /** Whether it waits for its turn at a shared output prefix. */
  forPrefix?: boolean;
  /** The name of the volume that it waits for. */
  volume?: string;
  /** How many volumes the last attempt to plan had, and when that began if it has not ended. */
  tried?: number;
  attemptAt?: number;
  /** When a delayed message will wake it. */
  lookAgainAt?: number | undefined;
}

export interface Outcome {
  totals: Job['totals'];
  progress: Job['progress'];
  manifest: { bucket: string; key: string; bytes: number } | null;
  pruned?: Job['pruned'];
  error: Problem | null;
  /** For an inner archive, in place of a manifest: how many objects of results it has. */
  resultChunks?: number | undefined;
  /** Until this time, after the job's end, a write that one of its workers abandoned may still take effect. */
  settlesAt?: number | undefined;
  /** For an inner archive: what it used of the limits, with the archives inside it. */
  usage?: Usage | undefined;
  /** For an inner archive: whether it was read up to its end. */
  reachedEnd?: boolean | undefined;
  finishedAt: number;
}

/** The settings that a job keeps from its start to its end, whatever is deployed meanwhile. Those that are off are absent. */
export const WORKFLOW_SETTINGS = ['stripComponents', 'copyMetadata', 'skipUnchanged', 'prune', 'deleteSource'] as const;
export type Workflow = Partial<Pick<Settings, (typeof WORKFLOW_SETTINGS)[number]>>;

/** What a job's results show of its upload. Deleting is allowed or refused by this. */
export interface Account {
  /** The task that read an archive with no directory has come to its end. */
  reachedEnd?: boolean;
  /** The quoted path of the first entry whose line does not show what became of all its content. */
  firstGap?: string;
  /** Whether an archive inside the upload was unpacked. A compressed file does not count. */
  hasInnerArchive?: boolean;
  /** Whether `stripComponents` took off the name of an inner archive. */
  hasStrippedArchive?: boolean;
  /** The top folder that holds all files, with its slash. Empty if they have none in common. */
  topFolder?: string;
}

/** How a job will end, once it has tidied up. */
export interface Conclusion extends Partial<Omit<Outcome, 'finishedAt'>> {
  state: FinalState;
  warnings?: Problem[];
  account?: Account | undefined;
}

/** A job's one item in the table. Times are milliseconds since 1970. */
export interface JobRecord {
  v: typeof FORMAT_VERSION;
  id: string;
  kind: Job['kind'];
  state: JobState;
  format: PackFormat | string | null;
  source: Job['source'];
  output: Job['output'];
  /** From the request that started the job. They win over the object's metadata. */
  options?: Job['options'];
  workflow?: Workflow | undefined;
  /** Tells which of two uploads is newer. */
  uploaded?: { at: number; sequencer?: string };
  /** Present in the job of an inner archive. Users never see such a job: its results go into the outer job's manifest. */
  parent?: Parent;
  /** What the jobs of its inner archives have done, and which share of their work that is. */
  innerJobs?: Usage & {
    share: number;
    /** For the limits: what those that have ended have used, and the ids of the others that have begun. */
    used?: Usage;
    running?: string[];
  };
  /** The ids of its inner jobs that may still write. */
  openInner?: Set<string>;
  /** With `prune`: the job, or an inner job, may have written objects that the ledger does not list. */
  mayHaveStrays?: boolean;
  plan?: Plan;
  tasks: TaskState[];
  warnings: Problem[];
  /** What the planner is waiting for, with no function running. */
  waiting?: Waiting;
  /** The job that waits for this job's output prefix. Only earlier releases set it; the lock now lists who waits. */
  successor?: string;
  /** Set once, to end the job early. No error means that it was cancelled. */
  stop?: { error: Problem | null };
  /** Held by the invocation that finishes the job, if two of them must not do that at once. */
  lease?: LeaseRecord;
  /** The scratch file from which finishing carries on. */
  finishCheckpoint?: string;
  /** Set before the job deletes anything that it did not write. From then on it can end in no other way. */
  conclusion?: Conclusion;
  outcome?: Outcome;
  /** Present from the job's end until its event has been sent. */
  unpublished?: string;
  /** The destinations that have the event, if another refused it. */
  publishedTo?: string[];
  /** When the sweep last sent the job's messages again, in case they were lost. */
  resentAt?: number;
  /** When the sweep last saw the job waiting behind others in a queue. */
  queuedAt?: number;
  createdAt: number;
  updatedAt: number;
}

export type PlannedJob = JobRecord & { plan: Plan };

export type ConcludedJob = PlannedJob & { conclusion: Conclusion };

export const NO_TOTALS: Job['totals'] = { extracted: 0, skipped: 0, failed: 0, bytes: 0 };

export type NewJob = Pick<
  JobRecord,
  'id' | 'kind' | 'format' | 'source' | 'output' | 'options' | 'workflow' | 'uploaded' | 'stop' | 'parent'
>;

export const NEW_TASK: TaskState = { hops: 0, claims: 0, chunks: 0, entries: 0, bytes: 0, position: 0 };

export function deriveId(...parts: string[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 24);
}

/** Lets requests that were under way at the deadline take effect before another invocation starts. */
const LEASE_GRACE_MS = 1000;

export function newLease(messageId: string, deadline: number): LeaseRecord {
  return { holder: randomUUID(), messageId, until: deadline + LEASE_GRACE_MS };
}

export function isLeased({ lease }: TaskState | JobRecord, now: number): boolean {
  return lease !== undefined && lease.until > now;
}

export const isPlanned = (job: JobRecord): job is PlannedJob => job.plan !== undefined;

/** Whether the job's present round only reads, and the job is planned again when its tasks are done. */
export const isPreliminary = ({ plan }: JobRecord): boolean => plan?.surveyBytes !== undefined;

export const isSurvey = (job: JobRecord): boolean => isPreliminary(job) && !job.plan?.checks;

/** Whether the task may have written objects that its results do not list. */
export const hasLostWork = ({ claims, hops, gaveUpWrite = false }: TaskState): boolean => claims > hops || gaveUpWrite;

/** Until this time, a write that one of the job's workers abandoned may still take effect. */
export const lateWritesUntil = ({ tasks }: JobRecord): number =>
  Math.max(0, ...tasks.map((task) => task.settlesAt ?? 0));

/** The id of the job that users see for this job's upload. */
export const uploadJobOf = ({ id, parent }: JobRecord): string => parent?.root ?? id;

/** The key that a path of the archive gets in the output bucket. */
export const outputKey = ({ output }: JobRecord, path: string): string => (output.prefix ?? '') + path;

/** The part of `source` that holds the job's archive, if that is not all of it. */
export const rangeOf = ({ parent }: JobRecord): Parent['range'] | undefined => parent?.range;

/** The size of the upload that the job's archive is, or lies in. The limits hold against that. */
export const uploadBytesOf = ({ parent, plan }: JobRecord, ownBytes = plan?.sourceBytes ?? 0): number =>
  parent?.uploadBytes ?? ownBytes;

/** Compares two uploads of one key by S3's sequencers. Undefined unless both have one. */
export function wasUploadedBefore(...uploads: Pick<JobRecord, 'uploaded'>[]): boolean | undefined {
  const [mine, theirs] = uploads.map(({ uploaded }) => uploaded?.sequencer);
  return mine && theirs ? mine.padStart(theirs.length, '0') < theirs.padStart(mine.length, '0') : undefined;
}
