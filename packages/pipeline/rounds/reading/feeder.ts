import { ArchiveError, type EntryInfo, type EntryReader, type OpenEntry } from '../../../archive/index.js';
import type { Problem } from '../../../contract/index.js';
import { isLaterSegment, type PlannedEntry } from '../../jobs/entries.js';
import { failed, lineFromHeader, skipped, unreached } from '../../jobs/lines.js';
import { MAX_WARNINGS } from '../../jobs/problems.js';
import { noteOf, type Taint } from '../../jobs/results.js';
import type { EntryLog, EntrySink, Transfer } from '../../output/entry-log.js';
import { findOutput } from '../../output/writer.js';
import { asArchiveError, problemOf } from '../../runtime/errors.js';
import type { SavedUpload } from '../../s3/upload.js';
import type { Hop } from '../../tasks/hop.js';
import type { Step } from '../../tasks/steps.js';
import type { ArchiveTask, ListedOrAll, Listener } from './archive-task.js';
import { type Placing, placing } from './placing.js';
import type { InnerSink } from './reading.js';
import { type Look, lookingAt, SoleArchiveWatch } from './sole-archive.js';
import { noteAdvance, type Visitor, walk } from './walk.js';

export interface FeedState {
  reader?: unknown;
  /** The entry that the hop paused in. */
  partway?: { index: number; upload: SavedUpload } | undefined;
  /** Present if the archive was verified first. */
  verdict?: Verdict | undefined;
  /** The entries before this index are done, though the reader has yet to pass them. */
  skipTo?: number | undefined;
}

/** What a first read found out about an archive whose checksum comes after its entries. */
export interface Verdict {
  /** A checksum is wrong, so the entries from here on must not be written. */
  taint?: Taint | undefined;
  /** The archive ends before its checksum. Its whole entries may be written, but must not replace anything. */
  unverified?: Problem | undefined;
}

export interface Sinks {
  files: EntrySink;
  links: { copyLatest(info: PlannedEntry): Promise<void> };
  /** Takes the segments of large entries, if the reader gives any. */
  segments?: Pick<EntrySink, 'open'>;
  inner?: InnerSink | undefined;
  /** Whether the bytes that the reader decodes for no sink count towards the limits. */
  countsDiscarded?: boolean;
}

/** Feeds the entries that the format reads to the sinks. Gives false if it met an inner archive too early. */
export async function* feedFromFormat(
  task: ArchiveTask,
  entries: ListedOrAll,
  sinks: Sinks,
  state: FeedState,
): Step<boolean> {
  const { results, progress } = task.hop;
  let warnings = 0;
  const listener: Listener = {
    warn: (warning) => void (warnings++ < MAX_WARNINGS && results.add({ warning })),
    reachedEnd: () => void (entries || results.add({ reachedEnd: true })),
    onDiscarded(bytes) {
      if (sinks.countsDiscarded) progress.discarded = (progress.discarded ?? 0) + bytes;
    },
  };
  const reader = await task.openReader({ entries, checkpoint: state.reader }, listener);
  return !reader || (yield* new Feeder(task, reader, sinks, state).run());
}

/** Decides of each entry that a reader gives whether it is wanted, and hands its content to the right sink. */
export class Feeder implements Visitor {
  private readonly hop: Hop;
  private readonly log: EntryLog;
  private readonly soleArchive: SoleArchiveWatch;
  /** Absent if the planner has placed the entries. */
  private readonly place: Placing | undefined;
  private streaming: { entry: OpenEntry; transfer: Transfer; look: Look | undefined } | undefined;

  constructor(
    private readonly task: ArchiveTask,
    private readonly reader: EntryReader,
    private readonly sinks: Sinks,
    private readonly state: FeedState,
  ) {
    const { hop, log, plan, reading } = task;
    [this.hop, this.log] = [hop, log];
    this.soleArchive = new SoleArchiveWatch(hop.results);
    this.place = hop.job.plan.listed || plan.whole ? undefined : placing(hop, reading.inner);
  }

  get isInEntry(): boolean {
    return this.streaming !== undefined;
  }

  /** Closes the reader, and leaves no write under way. Gives false if it has to start over. */
  async *run(): Step<boolean> {
    const { hop, log } = this;
    try {
      const isDone = yield* walk(hop, this.reader, this);
      await log.pool.drain();
      return isDone;
    } catch (error) {
      await log.pool.settle();
      const problem = problemOf(error) ?? hop.stop?.error;
      const { entry, transfer } = this.streaming ?? {};
      if (problem !== undefined && entry && !transfer?.isLoggedElsewhere)
        log.add(entry.info, unreached(entry.info, problem));
      if (!(error instanceof ArchiveError)) throw error;
      await log.pool.drain();
      hop.results.add(noteOf(error));
      return true;
    } finally {
      const closeReader = (): Promise<void> => this.reader.close().catch(() => undefined);
      await (this.sinks.inner?.close().finally(closeReader) ?? closeReader());
    }
  }

  async begin(entry: OpenEntry): Promise<boolean> {
    const { state, task } = this;
    const info: PlannedEntry = this.place?.(entry.info) ?? entry.info;
    if (info.index !== (state.skipTo ?? info.index)) noteAdvance(this.hop);
    else if (this.sinks.inner?.knowsCollisions === false && !info.excluded && task.reading.inner?.opens(info)) {
      // A reader cannot be saved before an entry that it has given, so the next reader starts at the beginning.
      Object.assign(state, { reader: undefined, partway: undefined, skipTo: info.index });
      return false;
    } else await this.feed(entry, info);
    return true;
  }

  async readPiece(): Promise<void> {
    if (!this.streaming) return;
    const { entry, transfer, look } = this.streaming;
    try {
      const bytes = await entry.read();
      if (look) await look(bytes);
      noteAdvance(this.hop, bytes);
      if (bytes) {
        this.hop.progress.bytes += bytes.length;
        return await transfer.upload.write(bytes, entry.crc32);
      }
      await transfer.end();
    } catch (error) {
      await transfer.fail(asArchiveError(error));
    }
    this.streaming = undefined;
  }

  async noteProgress(): Promise<void> {
    const { hop, reader, state } = this;
    // The read that verified the archive was the first half of the work.
    hop.progress.position = state.verdict ? Math.floor((hop.job.source.size + reader.position) / 2) : reader.position;
    await hop.checkLimits();
    await hop.results.flushIfFull();
  }

  async save(): Promise<void> {
    const { state, streaming } = this;
    if (this.hop.hasAdvanced) {
      state.reader = await this.reader.checkpoint();
      if (streaming)
        state.partway = { index: streaming.entry.info.index, upload: await streaming.transfer.upload.save() };
    }
    await this.log.pool.drain();
  }

  private async feed(entry: OpenEntry, info: PlannedEntry): Promise<void> {
    const { hop, log, state, task, sinks } = this;
    const { verdict, partway } = state;
    const saved = partway?.index === info.index ? partway.upload : undefined;
    state.partway = undefined;
    state.skipTo = undefined;
    if (entry.resumedAt !== (saved?.size ?? 0)) throw new Error('The reader did not resume where it was saved.');
    if (!saved) noteAdvance(hop);
    await log.waitForPath(info.path);
    const known = lineFromHeader(info, hop.job);
    if (known) return log.add(info, known);
    if (!saved && sinks.inner?.isReplaced(info)) return log.add(info, skipped(info, 'duplicate'));
    const doubt = task.targets.objectionTo(info) ?? (verdict && !saved && (await this.doubtAbout(info, verdict)));
    if (doubt) return log.add(info, failed(info, doubt));
    if (info.type === 'hardlink') return sinks.links.copyLatest(info);
    // An inner archive that no checksum covers stays closed, because its files could replace good ones.
    const inner = !verdict?.unverified && task.reading.inner?.opens(info) ? sinks.inner : undefined;
    if (!inner && info.path === '') return log.add(info, skipped(info, 'stripped'));
    const { offsetInSource: offset } = entry;
    if (inner && task.reading.inner?.isLarge(info.size) && offset !== undefined)
      return inner.stager.leaveInPlace(info, offset);
    const look = entry.resumedAt === 0 && !inner && !isLaterSegment(info) ? this.soleArchive.watch(info) : undefined;
    const sink = inner ?? sinks.files;
    const whole = !info.segment && !saved && entry.whole;
    if (whole) return sink.putWhole(entry, look ? lookingAt(whole, look) : whole);
    this.streaming = { entry, look, transfer: await ((info.segment && sinks.segments) ?? sink).open(info, saved) };
    // A reader can resume inside an entry only once that entry has been read from.
    await this.readPiece();
  }

  /** Why the entry must not be written under a shared prefix, if there is a reason. */
  private async doubtAbout({ index, path }: EntryInfo, { taint, unverified }: Verdict): Promise<Problem | undefined> {
    if (taint && index >= taint.from) return taint.error;
    const found = unverified && (await findOutput(this.hop, path));
    if (!found || found.index !== undefined) return undefined;
    const message = `No checksum covers this file, so the one that was there has been kept. ${unverified.message}`;
    return { code: unverified.code, message };
  }
}
