import { ArchiveError, type EntryInfo, type EntryReader, type OpenEntry } from '../../../archive/index.js';
import type { Problem } from '../../../contract/index.js';
import { failed, settledByHeader, skipped, unreached } from '../../jobs/entries.js';
import { isLaterSegment, type PlannedEntry } from '../../jobs/plan-files.js';
import type { Containers } from '../../nested/opener.js';
import { isTaken } from '../../output/targets.js';
import { type EntryWriter, type ExtractHop, noteOf, type UploadSink } from '../../output/writer.js';
import { problemOf } from '../../runtime/errors.js';
import type { SavedUpload, Upload } from '../../s3/upload.js';
import type { HopEnd } from '../../tasks/hop.js';
import type { Verdict } from '../check/look-ahead.js';
import { placing } from './placing.js';
import { type Look, lookingAt, NestedArchiveWatch } from './sole-archive.js';

export interface ExtractCheckpoint {
  reader: unknown;
  /** The entry that the hop paused in. */
  partway?: { index: number; upload: SavedUpload } | undefined;
  /** Present if the archive was verified first. */
  verdict?: Verdict | undefined;
  /** The entries before the one with this index are done, though the reader has yet to pass them. */
  skipTo?: number | undefined;
}

interface Streaming {
  entry: OpenEntry;
  sink: UploadSink;
  upload: Upload;
  look: Look | undefined;
}

export interface Writers {
  writer: EntryWriter;
  /** Takes the segments of large entries, if the reader gives any. */
  segments?: UploadSink;
  containers?: Containers | undefined;
}

/** Takes entries from a reader until there are no more, the job stops, or it is time to pause. */
export class Extraction {
  private readonly hop: ExtractHop;
  private readonly reader: EntryReader;
  private readonly writer: EntryWriter;
  private readonly segments: UploadSink | undefined;
  private readonly containers: Containers | undefined;
  private readonly nested: NestedArchiveWatch;
  /** Absent if the planner has placed the entries. */
  private readonly place: ReturnType<typeof placing> | undefined;
  private readonly verdict: Verdict | undefined;
  private partway: ExtractCheckpoint['partway'];
  private skipTo: number | undefined;
  private streaming: Streaming | undefined;
  /** Whether the next hop would start further on than this one did. */
  private advanced: boolean;

  constructor(
    hop: ExtractHop,
    reader: EntryReader,
    { writer, segments, containers }: Writers,
    { partway, verdict, skipTo }: Partial<ExtractCheckpoint>,
    advanced: boolean,
  ) {
    this.verdict = verdict;
    this.advanced = advanced;
    this.hop = hop;
    this.reader = reader;
    this.partway = partway;
    this.skipTo = skipTo;
    this.writer = writer;
    this.segments = segments;
    this.containers = containers;
    this.nested = new NestedArchiveWatch(hop.results);
    const { plan, workflow } = hop.job;
    const isPlaced = plan.listed || plan.keepsWhole;
    this.place = isPlaced ? undefined : placing(hop.services.config.settings, plan.nesting, workflow?.stripComponents);
  }

  async run(): Promise<HopEnd> {
    try {
      return await this.writeAll();
    } finally {
      await this.containers?.close();
    }
  }

  private async writeAll(): Promise<HopEnd> {
    const { hop, writer } = this;
    try {
      const end = await this.readOn();
      await writer.pool.drain();
      return end;
    } catch (error) {
      await writer.pool.settle();
      const problem = problemOf(error) ?? hop.stop?.error;
      if (problem !== undefined && this.streaming && this.streaming.sink !== this.segments) {
        writer.settle(this.streaming.entry.info, unreached(this.streaming.entry.info, problem));
      }
      if (!(error instanceof ArchiveError)) throw error;
      await writer.pool.drain();
      hop.results.add(noteOf(error));
      return { end: 'done' };
    }
  }

  private async readOn(): Promise<HopEnd> {
    const { hop, reader } = this;
    for (;;) {
      hop.signal.throwIfAborted();
      if (this.streaming) await this.readPiece(this.streaming);
      else if (await reader.advance?.()) this.advanced = true;
      else {
        const entry = await reader.next();
        if (!entry) return { end: 'done' };
        const { index } = entry.info;
        this.place?.(entry.info);
        if (index !== (this.skipTo ?? index)) this.noteAdvance();
        else if (this.needsLandings(entry.info)) return this.startOverAt(index);
        else await this.begin(entry);
      }
      // The read that verified the archive was the first half of the work.
      hop.progress.position = this.verdict ? Math.floor((hop.job.source.size + reader.position) / 2) : reader.position;
      await hop.checkLimits();
      await hop.results.flushIfFull();
      if (hop.millisecondsLeft() <= 0) return this.advanced ? this.pause() : { end: 'overran' };
    }
  }

  private needsLandings(info: PlannedEntry): boolean {
    const { containers } = this;
    return containers !== undefined && !containers.landings && !info.excluded && containers.opens(info);
  }

  /** A reader cannot be saved before the entry that it has given, so the next one starts at the archive's beginning. */
  private startOverAt(skipTo: number): HopEnd {
    return {
      end: 'paused',
      checkpoint: { reader: undefined, verdict: this.verdict, skipTo } satisfies ExtractCheckpoint,
    };
  }

  private async begin(entry: OpenEntry): Promise<void> {
    const { hop, writer, containers } = this;
    const info: PlannedEntry = entry.info;
    const saved = this.partway?.index === info.index ? this.partway.upload : undefined;
    this.partway = undefined;
    this.skipTo = undefined;
    if (entry.resumedAt !== (saved?.size ?? 0)) throw new Error('The reader did not resume where it was saved.');
    if (!saved) this.noteAdvance();
    await writer.waitForPath(info.path);
    const settled = settledByHeader(info, hop.job);
    if (settled) return writer.settle(info, settled);
    if (!saved && containers?.isReplaced(info)) return writer.settle(info, skipped(info, 'duplicate'));
    const doubt =
      hop.output.objectionTo(info) ?? (this.verdict && !saved && (await this.doubtAbout(info, this.verdict)));
    if (doubt) return writer.settle(info, failed(info, doubt));
    if (info.type === 'hardlink') return writer.copyLatest(info);
    // What comes out of an inner archive could replace a file, which bytes that no checksum covers must not do.
    const opener = !this.verdict?.unverified && containers?.opens(info) ? containers : undefined;
    if (!opener && info.path === '') return writer.settle(info, skipped(info, 'stripped'));
    const { offsetInSource } = entry;
    if (opener?.isLarge(info) && offsetInSource !== undefined) return opener.stager.deferInPlace(info, offsetInSource);
    const look = entry.resumedAt === 0 && !opener && !isLaterSegment(info) ? this.nested.watch(info) : undefined;
    const sink = (info.segment && this.segments) ?? opener ?? writer;
    const whole = !info.segment && !saved && entry.whole;
    if (whole) return opener?.putWhole(info, whole) ?? writer.putWhole(entry, look ? lookingAt(whole, look) : whole);
    this.streaming = { entry, sink, upload: await sink.openUpload(info, saved), look };
    // A reader resumes inside an entry only once that has been read from.
    await this.readPiece(this.streaming);
  }

  /** Why the entry must not be written under a shared prefix, if there is a reason. */
  private async doubtAbout({ index, path }: EntryInfo, { taint, unverified }: Verdict): Promise<Problem | undefined> {
    if (taint && index >= taint.from) return taint.error;
    if (!unverified || !(await isTaken(this.hop.services, this.hop.job, path))) return undefined;
    const message = `No checksum covers this file, so the one that was there has been kept. ${unverified.message}`;
    return { code: unverified.code, message };
  }

  private async readPiece({ entry, sink, upload, look }: Streaming): Promise<void> {
    const { hop } = this;
    try {
      const bytes = await entry.read();
      if (look) await look(bytes);
      // An empty piece comes from a decoder that is catching up, and can save how far it got.
      if (bytes?.length === 0) this.advanced = true;
      else this.noteAdvance();
      if (bytes) {
        hop.progress.bytes += bytes.length;
        return await upload.write(bytes, entry.crc32);
      }
      // An inner archive logs its own line, also if the job stops while it is unpacked.
      if (sink === this.containers) this.streaming = undefined;
      await sink.endUpload(entry.info, upload);
    } catch (error) {
      if (!(error instanceof ArchiveError)) throw error;
      await sink.failUpload(entry.info, upload, error);
    }
    this.streaming = undefined;
  }

  /** Bytes that come only after the time is up do not count: replaying the stream up to them took the whole invocation. */
  private noteAdvance(): void {
    this.advanced ||= this.hop.millisecondsLeft() > 0;
  }

  private async pause(): Promise<HopEnd> {
    const { streaming } = this;
    const reader = await this.reader.checkpoint();
    const partway = streaming
      ? { index: streaming.entry.info.index, upload: await streaming.upload.save() }
      : this.partway;
    const { verdict, skipTo } = this;
    return { end: 'paused', checkpoint: { reader, partway, verdict, skipTo } satisfies ExtractCheckpoint };
  }
}
