import { capabilitiesOf } from '../../archive/index.js';
import type { Entry, Problem } from '../../contract/index.js';
import { failed, isLeftOut, skipped } from '../jobs/entries.js';
import { IndexSet } from '../jobs/index-set.js';
import { isStrippedAway } from '../jobs/placed-entry.js';
import { addWarning, clip, MAX_WARNINGS } from '../jobs/problems.js';
import { type Account, hasLostWork, type JobRecord, type PlannedJob } from '../jobs/record.js';
import { type EntryResult, earliestTaint, type Result, type Taint } from '../jobs/results.js';
import { Scratch } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import { isWorkDone } from '../lifecycle/next.js';
import { comesFromInner } from '../nested/rules.js';
import { Cleanup, type CleanupState } from '../output/cleanup.js';
import { claimsPath, isSameEtag, LatestByPath, type SavedLatest } from '../output/latest-by-path.js';
import { ownsPrefix, sharesPrefix } from '../output/ownership.js';
import { FIRST_PLACE, JobResults, type Place } from '../rounds/results.js';
import type { ListedVersion } from '../s3/delete.js';
import { addToAccount } from './proof.js';
import { type FileFacts, Surprises } from './surprises.js';

/** All that a review has found so far, and where it stands. It is stored when the finisher pauses. */
export interface ReviewState {
  phase: 'survey' | 'sweep' | 'lines' | 'versions' | 'done';
  /** The next results to read, in the phases `survey` and `lines`. */
  place: Place;
  /** Where the bucket's listing goes on, in the phases `sweep` and `versions`. */
  listFrom?: string | undefined;
  warnings: Problem[];
  /** The first thing that was wrong with the archive as a whole. */
  archiveError?: Problem | undefined;
  taint?: Taint | undefined;
  /** Whether the archive was read to its checksum before anything was written. */
  wasVerifiedFirst?: boolean;
  latest?: SavedLatest | undefined;
  /** The index of the last inner archive whose path a later entry has. */
  replacedArchive?: number;
  /** The rows of `latest` whose objects are as they were written, if a worker that died may have overwritten some. */
  intact?: Uint8Array | undefined;
  cleanup: CleanupState;
  files: FileFacts;
  account?: Account;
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

/**
 * Turns the tasks' results into the manifest's lines, and deletes the job's objects that the manifest does not list.
 * It works in short steps, and can be saved between any two. Most jobs need only the third of its phases:
 *
 * 1. `survey` reads all results, where a later one or a lost one can change an earlier line.
 * 2. `sweep` lists the output prefix, for the objects of a worker that died before it could log them.
 * 3. `lines` reads the results again, gives the lines, and deletes the objects of entries that do not stand.
 * 4. `versions` deletes those objects for good, if the bucket is versioned.
 */
export class Review {
  private readonly prefix: string;
  private readonly scratch: Scratch;
  private readonly results: JobResults;
  private readonly cleanup: Cleanup;
  private readonly surprises: Surprises;
  private readonly isStopped: boolean;
  /** Whether a worker may have written objects that its results do not list. */
  private readonly lostWork: boolean;
  private latest: LatestByPath | undefined;
  private intact: IndexSet | undefined;

  constructor(
    services: Services,
    private readonly job: PlannedJob,
    readonly state: ReviewState = newReview(job),
    /** Whether the jobs of inner archives were stopped. */
    private readonly isCut = false,
  ) {
    this.prefix = job.output.prefix ?? '';
    this.scratch = new Scratch(services, job.id, job.plan.token);
    this.results = new JobResults(services, job);
    this.cleanup = new Cleanup(services, job, state.cleanup);
    this.surprises = new Surprises(state.files, services.config.settings);
    this.isStopped = !isWorkDone(job) || isCut;
    this.lostWork = job.tasks.some((task) => hasLostWork(task) || (this.isStopped && task.claims > 0));
    this.intact = state.intact && new IndexSet(state.intact);
  }

  /** Gives the manifest's next lines after each step, each with its object's ETag. A step that is about something else gives none. */
  async *steps(): AsyncGenerator<EntryResult[]> {
    const { state, cleanup } = this;
    if (state.latest) this.latest = await LatestByPath.load(this.scratch, state.latest);
    if (state.phase === 'survey') yield* this.survey();
    if (state.phase === 'sweep') yield* this.sweep();
    if (state.phase === 'lines') yield* this.lines();
    if (state.phase === 'versions') yield* this.deleteVersions();
    // The next job of a shared prefix must not be overtaken by a write that this one abandoned.
    if (sharesPrefix(this.job) || this.job.parent) await cleanup.waitForLateWrites();
    if (cleanup.warning) addWarning(state.warnings, cleanup.warning);
    const surprises = this.isStopped || state.archiveError || this.job.parent ? [] : this.surprises.warnings();
    state.warnings = [...state.warnings.slice(0, MAX_WARNINGS - surprises.length), ...surprises.map(clip)];
  }

  async save(name: string): Promise<ReviewState> {
    const { state, latest } = this;
    await this.cleanup.drain();
    // It can be large, so it is stored again only if it has changed.
    if (latest && latest.size !== state.latest?.size) state.latest = await latest.save(this.scratch, name);
    return { ...state, intact: this.intact?.bytes };
  }

  private async *survey(): AsyncGenerator<EntryResult[]> {
    const { job, state } = this;
    const { plan, tasks, format } = job;
    const isShared = sharesPrefix(job);
    if (plan.ordered || this.lostWork || isShared) {
      this.latest ??= new LatestByPath();
      for await (const { results, next } of this.results.from(state.place)) {
        this.noteAll(results, this.latest);
        state.place = next;
        yield [];
      }
    }
    if (isShared && tasks.some((task) => hasLostWork(task) && !task.done)) addWarning(state.warnings, UNLISTED);
    Object.assign(state, { place: FIRST_PLACE, phase: 'lines' });
    // The job of an inner archive shares its prefix with the outer one, which clears up for both.
    if (job.parent) return;
    await this.cleanup.abortUploads();
    // A stream that has been listed was verified by its survey.
    const wasVerified = state.wasVerifiedFirst || plan.listed || isWorkDone(job);
    if (!wasVerified && capabilitiesOf(format ?? '').verifiesAfterEntries) addWarning(state.warnings, UNVERIFIED);
    if (this.lostWork && this.isStopped && (plan.ordered || this.isCut)) this.intact = new IndexSet();
    if (this.intact || (this.lostWork && !isShared)) state.phase = 'sweep';
  }

  private noteAll(results: Result[], latest: LatestByPath): void {
    const { state } = this;
    state.taint = earliestTaint(results, state.taint);
    // Under a shared prefix, the object of an earlier entry stays unless a later one really replaced it. Deleting it
    // would take away the file that was there before the job.
    const keepsObjects = sharesPrefix(this.job);
    for (const result of results) {
      if ('entry' in result) {
        const { status, path } = result.entry;
        if (!keepsObjects || status === 'extracted' || !latest.get(path)?.object) latest.note(result);
      } else if (result.verifiedFirst) state.wasVerifiedFirst = true;
    }
  }

  private async *sweep(): AsyncGenerator<EntryResult[]> {
    const { state, cleanup } = this;
    const isOwnPrefix = ownsPrefix(this.job);
    while (state.phase === 'sweep') {
      const page = await cleanup.listObjects(state.listFrom);
      if (!page) this.intact = undefined;
      for (const { key, etag } of page?.objects ?? []) {
        const logged = this.latest?.get(key.slice(this.prefix.length));
        if (logged?.object && isSameEtag(logged.object, etag)) this.intact?.add(logged.row);
        else if (!logged?.object && isOwnPrefix) await cleanup.delete({ key });
      }
      state.listFrom = page?.next;
      if (!state.listFrom) state.phase = 'lines';
      yield [];
    }
  }

  private async *lines(): AsyncGenerator<EntryResult[]> {
    const { job, state, cleanup } = this;
    state.account ??= {};
    for await (const { results, next } of this.results.from(state.place)) {
      if (!job.plan.ordered) state.taint = earliestTaint(results);
      const lines: EntryResult[] = [];
      for (const result of results) {
        if ('entry' in result) {
          const line = this.judge(result);
          const { key } = result.entry;
          if (key !== undefined && line !== result.entry && this.mustDelete(result)) await cleanup.delete({ key });
          const { index, etag, ledger, reachedEnd } = result;
          const judged = { index, entry: line, etag, ledger, reachedEnd };
          lines.push(judged);
          addToAccount(state.account, judged);
          this.surprises.noteLine(index, line);
        } else {
          if (result.warning) addWarning(state.warnings, result.warning);
          if (result.archiveAt !== undefined) this.surprises.noteArchive(result.archiveAt);
          if (result.reachedEnd) state.account.reachedEnd = true;
          state.archiveError ??= result.error;
        }
      }
      state.place = next;
      yield lines;
    }
    await cleanup.drain();
    // What a finisher that died has swept leaves no trace but its delete markers.
    const mayHaveSwept = this.lostWork && this.isStopped && ownsPrefix(job);
    state.phase = !job.parent && (state.cleanup.leftMarkers || mayHaveSwept) ? 'versions' : 'done';
  }

  private async *deleteVersions(): AsyncGenerator<EntryResult[]> {
    const { state } = this;
    while (state.phase === 'versions') {
      const next = await this.cleanup.deleteHiddenVersions(state.listFrom, (version) => this.isOwnVersion(version));
      if (next === 'done') state.phase = 'done';
      else state.listFrom = next.afterKey;
      yield [];
    }
  }

  private judge({ index, entry }: EntryResult): Entry {
    const { job, state, latest } = this;
    const claims = claimsPath(entry.type, entry.error?.code) && !isStrippedAway(entry);
    const last = job.plan.ordered && claims && latest?.get(entry.path);
    const isInner = comesFromInner(entry, job);
    // An earlier release unpacked an inner archive before it knew that a later entry replaces it.
    const isReplaced = (last && last.index > index) || (isInner && index === state.replacedArchive);
    if (isReplaced && !isInner) state.replacedArchive = index;
    if (isReplaced && !isLeftOut(entry)) return skipped(entry, 'duplicate');
    if (entry.status !== 'extracted' && entry.reason !== 'unpacked') return entry;
    if (state.taint && index >= state.taint.from) return failed(entry, state.taint.error);
    const isOverwritten = entry.status === 'extracted' && this.intact?.has(latest?.get(entry.path)?.row ?? 0) === false;
    return isOverwritten ? failed(entry, OVERWRITTEN) : entry;
  }

  /** For an entry that was written, and that the manifest does not list as extracted. */
  private mustDelete({ index, entry }: EntryResult): boolean {
    if (entry.unchanged) return false;
    const last = this.latest?.get(entry.path);
    // The key holds a later entry, whose own line decides about it.
    if (last?.object && last.index > index) return false;
    // A shared prefix gets only verified bytes, unless a release that did not verify first began the job.
    return ownsPrefix(this.job) || index >= (this.state.taint?.from ?? Number.POSITIVE_INFINITY);
  }

  private isOwnVersion({ key, etag, modified }: ListedVersion): boolean {
    if (ownsPrefix(this.job)) return true;
    const object = this.latest?.get(key.slice(this.prefix.length))?.object;
    // S3 gives the time in whole seconds.
    return object !== undefined && modified + 1000 > this.job.createdAt && (!etag || isSameEtag(object, etag));
  }
}

function newReview({ output, warnings }: JobRecord): ReviewState {
  // A job with no output prefix makes no object for an entry, so there is nothing to take back.
  const phase = output.prefix === undefined ? 'lines' : 'survey';
  const files = { excluded: 0, matched: 0 };
  return { phase, place: FIRST_PLACE, warnings: [...warnings], cleanup: {}, files };
}
