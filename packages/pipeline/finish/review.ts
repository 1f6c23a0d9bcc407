import { capabilitiesOf } from '../../archive/index.js';
import type { Entry, Problem } from '../../contract/index.js';
import { IndexSet } from '../jobs/compact.js';
import { isStrippedAway, occupiesPath } from '../jobs/entries.js';
import { failed, isLeftOut, skipped } from '../jobs/lines.js';
import { addWarning, clip, MAX_WARNINGS } from '../jobs/problems.js';
import { hasLostWork, type JobRecord, type PlannedJob } from '../jobs/record.js';
import type { ManifestSummary, SavedManifest } from '../jobs/reports.js';
import {
  type EntryResult,
  earliestTaint,
  FIRST_PLACE,
  type Place,
  type Result,
  type ResultSource,
  type Taint,
} from '../jobs/results.js';
import { scratchOf } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import type { Ending, Findings, Recipient, Report } from '../lifecycle/ending.js';
import { isWorkDone } from '../lifecycle/next.js';
import { TreeResults } from '../nested/results.js';
import { comesFromInner } from '../nested/rules.js';
import { Cleanup, type CleanupState } from '../output/cleanup.js';
import { LatestByPath, type SavedLatest } from '../output/latest-by-path.js';
import { ownsPrefix, sharesPrefix, writesAmongOthers } from '../output/ownership.js';
import type { Step } from '../tasks/steps.js';
import { addToSummary } from './manifest.js';
import { addToAccount, hasReachedEnd } from './proof.js';
import { type FileFacts, Surprises } from './surprises.js';

/** The review's passes, in order. Most jobs need only `lines`. The values are what checkpoints store. */
const PASS = {
  /** Reads all results, if a later one or a lost one can change an earlier line. */
  index: 'survey',
  /** Lists the output prefix, for the objects of a worker that died before it could log them. */
  unlogged: 'sweep',
  /** Gives the lines, and takes back the objects of entries that do not stand. */
  lines: 'lines',
  /** Deletes those objects for good, if the bucket is versioned. */
  versions: 'versions',
  done: 'done',
} as const;

/** All that a review has found so far, and where it stands. */
export interface ReviewState extends Pick<Findings, 'warnings' | 'archiveError' | 'account'> {
  phase: (typeof PASS)[keyof typeof PASS];
  /** The next results to read. */
  place: Place;
  /** Where the bucket's listing goes on. */
  listFrom?: string | undefined;
  taint?: Taint | undefined;
  /** Whether the archive was read to its checksum before anything was written. */
  wasVerifiedFirst?: boolean;
  latest?: SavedLatest | undefined;
  /** The index of the last entry whose path a later entry has. */
  replacedArchive?: number;
  /** The rows of `latest` whose objects are as they were written, if a worker that died may have overwritten some. */
  intact?: Uint8Array | undefined;
  cleanup: CleanupState;
  files: FileFacts;
}

const OVERWRITTEN: Problem = {
  code: 'internal',
  message: 'Its object was overwritten while the job was being stopped. Retry the job.',
};
const UNVERIFIED: Problem = {
  code: 'unverified',
  message: 'The job stopped before the end of the archive, so a checksum that covers the whole of it was not checked.',
};
const UNLISTED: Problem = {
  code: 'unlisted_objects',
  message:
    'A worker died, and the job stopped before its work was repeated. The shared prefix may hold whole, verified ' +
    'files of this archive that the manifest does not list. Retry the job to complete it.',
};

export function newReview({ output, warnings }: JobRecord): ReviewState {
  // A job with no output prefix makes no object for an entry, so there is nothing to take back.
  const phase = output.prefix === undefined ? PASS.lines : PASS.index;
  return { phase, place: FIRST_PLACE, warnings: [...warnings], cleanup: {}, files: { excluded: 0, matched: 0 } };
}

/** Turns the tasks' results into the job's final lines, and has the objects deleted that those lines do not list. */
export class Review {
  private readonly state: ReviewState;
  private readonly summary: ManifestSummary;
  private readonly report: Report;
  private readonly results: ResultSource;
  private readonly cleanup: Cleanup;
  private readonly surprises: Surprises;
  private readonly isStopped: boolean;
  /** Whether a worker may have written objects that its results do not list. */
  private readonly lostWork: boolean;
  private readonly pause = { save: () => this.save() };
  private intact: IndexSet | undefined;

  /** `isCut` says that inner jobs were stopped before their end. */
  constructor(
    private readonly services: Services,
    private readonly job: PlannedJob,
    { review: state, manifest }: { review: ReviewState; manifest: SavedManifest },
    private readonly recipient: Recipient,
    private readonly isCut: boolean,
  ) {
    [this.state, this.summary] = [state, manifest.summary];
    this.report = recipient.openReport(services, job, manifest);
    this.results = new TreeResults(services, job);
    this.cleanup = new Cleanup(services, job, state.cleanup);
    this.surprises = new Surprises(state.files, services.config.settings);
    this.isStopped = !isWorkDone(job) || isCut;
    this.lostWork = job.tasks.some((task) => hasLostWork(task) || (this.isStopped && task.claims > 0));
    this.intact = state.intact && new IndexSet(state.intact);
  }

  async *run(isComplete: boolean): Step<Ending> {
    const { job, state, report } = this;
    try {
      yield* this.passes();
      return await report.end({ ...state, isComplete, reachedEnd: hasReachedEnd(job.plan, state.account) });
    } catch (error) {
      await report.abandon?.();
      throw error;
    }
  }

  private async *passes(): Step {
    const { job, state, cleanup } = this;
    if (state.latest) cleanup.latest = await LatestByPath.load(scratchOf(this.services, job), state.latest);
    if (state.phase === PASS.index) yield* this.indexPaths();
    while (state.phase === PASS.unlogged) {
      const page = await cleanup.deleteUnlogged(state.listFrom, this.intact);
      if (!page) this.intact = undefined;
      state.listFrom = page?.next;
      if (!state.listFrom) state.phase = PASS.lines;
      yield this.pause;
    }
    if (state.phase === PASS.lines) yield* this.giveLines();
    while (state.phase === PASS.versions) {
      const rest = await cleanup.deleteHiddenVersions(state.listFrom);
      if (rest === 'done') state.phase = PASS.done;
      else state.listFrom = rest.afterKey;
      yield this.pause;
    }
    // The next job to write here must not be overtaken by a write that this job abandoned.
    if (writesAmongOthers(job)) await cleanup.waitForLateWrites();
    if (cleanup.warning) addWarning(state.warnings, cleanup.warning);
    if (!this.recipient.isInCharge || this.isStopped || state.archiveError) return;
    const surprises = this.surprises.warnings();
    state.warnings = [...state.warnings.slice(0, MAX_WARNINGS - surprises.length), ...surprises.map(clip)];
  }

  private async save(): Promise<void> {
    const { state } = this;
    await this.cleanup.drain();
    state.latest = await this.cleanup.latest?.save(scratchOf(this.services, this.job), state.latest);
    state.intact = this.intact?.bytes;
    await this.report.save();
  }

  private async *indexPaths(): Step {
    const { job, state, cleanup } = this;
    const { plan, tasks, format } = job;
    const isShared = sharesPrefix(job);
    if (plan.ordered || this.lostWork || isShared) {
      cleanup.latest ??= new LatestByPath();
      for await (const { results, next } of this.results.from(state.place)) {
        this.noteAll(results, cleanup.latest);
        state.place = next;
        yield this.pause;
      }
    }
    if (isShared && tasks.some((task) => hasLostWork(task) && !task.done)) addWarning(state.warnings, UNLISTED);
    Object.assign(state, { place: FIRST_PLACE, phase: PASS.lines });
    if (!this.recipient.isInCharge) return;
    await cleanup.abortUploads();
    // A stream that has been listed was verified by its survey.
    const wasVerified = state.wasVerifiedFirst || plan.listed || isWorkDone(job);
    if (!wasVerified && capabilitiesOf(format ?? '').verifiesAfterEntries) addWarning(state.warnings, UNVERIFIED);
    if (this.lostWork && this.isStopped && (plan.ordered || this.isCut)) this.intact = new IndexSet();
    if (this.intact || (this.lostWork && !isShared)) state.phase = PASS.unlogged;
  }

  private noteAll(results: Result[], latest: LatestByPath): void {
    const { state } = this;
    state.taint = earliestTaint(results, state.taint);
    // Under a shared prefix, the object of an earlier entry stays unless a later entry was written. Deleting it
    // would take away the file that was there before the job.
    const keepsObjects = sharesPrefix(this.job);
    for (const result of results) {
      if ('entry' in result) {
        const { status, path } = result.entry;
        if (!keepsObjects || status === 'extracted' || !latest.get(path)?.object) latest.note(result);
      } else if (result.verifiedFirst) state.wasVerifiedFirst = true;
    }
  }

  private async *giveLines(): Step {
    const { job, state, cleanup } = this;
    state.account ??= {};
    for await (const { results, next } of this.results.from(state.place)) {
      if (!job.plan.ordered) state.taint = earliestTaint(results);
      const lines: EntryResult[] = [];
      for (const result of results) {
        if ('entry' in result) {
          const { index, etag, ledger, reachedEnd } = result;
          const line = { index, entry: this.judge(result), etag, ledger, reachedEnd };
          if (line.entry !== result.entry) await cleanup.takeBack(result, state.taint);
          lines.push(line);
          addToAccount(state.account, line);
          this.surprises.noteLine(index, line.entry);
        } else {
          if (result.warning) addWarning(state.warnings, result.warning);
          if (result.archiveAt !== undefined) this.surprises.noteArchive(result.archiveAt);
          if (result.reachedEnd) state.account.reachedEnd = true;
          state.archiveError ??= result.error;
        }
      }
      state.place = next;
      addToSummary(this.summary, lines);
      await this.report.add(lines);
      yield this.pause;
    }
    await cleanup.drain();
    // If an earlier finisher deleted unlogged objects and then died, only their delete markers show it.
    const mayHaveMarkers = state.cleanup.leftMarkers || (this.lostWork && this.isStopped && ownsPrefix(job));
    state.phase = this.recipient.isInCharge && mayHaveMarkers ? PASS.versions : PASS.done;
  }

  /** Gives an entry's final line. It differs from the task's if the entry was replaced, tainted or overwritten. */
  private judge({ index, entry }: EntryResult): Entry {
    const { job, state } = this;
    const { latest } = this.cleanup;
    const takesPath = occupiesPath(entry.type, entry.error?.code) && !isStrippedAway(entry);
    const last = job.plan.ordered && takesPath ? latest?.get(entry.path) : undefined;
    const isReplaced = last !== undefined && last.index > index;
    const goesWithArchive = index === state.replacedArchive && comesFromInner(entry, job);
    // An earlier release unpacked an inner archive before it knew that a later entry replaces it.
    if (isReplaced && !comesFromInner(entry, job)) state.replacedArchive = index;
    if ((isReplaced || goesWithArchive) && !isLeftOut(entry)) return skipped(entry, 'duplicate');
    if (entry.status !== 'extracted' && entry.reason !== 'unpacked') return entry;
    if (state.taint && index >= state.taint.from) return failed(entry, state.taint.error);
    const isOverwritten = entry.status === 'extracted' && this.intact?.has(latest?.get(entry.path)?.row ?? 0) === false;
    return isOverwritten ? failed(entry, OVERWRITTEN) : entry;
  }
}
