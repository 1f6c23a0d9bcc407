// Takes the entries of a task that are archives themselves. A small one is unpacked at once, with those inside it.
// A large one is left to a job of its own, which the finisher starts.
import { randomUUID } from 'node:crypto';
import { ArchiveError, type ArchiveWarning, type EntryInfo, isLoneFile } from '../../archive/index.js';
import { exclusionTest, failed, keptWhole, settledByHeader, skipped, unreached } from '../jobs/entries.js';
import type { PlannedEntry } from '../jobs/plan-files.js';
import { MAX_WARNINGS } from '../jobs/problems.js';
import { type InnerProgress, NO_INNER, NO_USAGE, type Usage } from '../jobs/progress.js';
import type { Nesting } from '../jobs/record.js';
import { ResultLog } from '../jobs/results.js';
import { sharesPrefix } from '../output/ownership.js';
import { EntryWriter, type ExtractHop, noteOf, type UploadSink } from '../output/writer.js';
import type { PlannedArchive } from '../rounds/reading/archive-task.js';
import { problemOf } from '../runtime/errors.js';
import type { SavedUpload, Upload } from '../s3/upload.js';
import { LandingFinder, Landings } from './collisions.js';
import { type InnerFile, openInMemory, replacedAmong, type Unpacked } from './in-memory.js';
import { contextInside } from './reading.js';
import { isContainer, smallArchiveBytes, uploadBytesOf, warningAbout } from './rules.js';
import { Stager, type Terms } from './stager.js';

/** What is held of one archive's content, against the most that it may take itself. Five levels then hold 60 MiB. */
const MOST_EXPANSION = 1.5;

export class Containers implements UploadSink {
  readonly stager: Stager;
  private readonly hop: ExtractHop;
  private readonly counts: Required<InnerProgress>;
  /** The inner entries have a log of their own, so that the task's stays as short as its list. */
  private readonly logName = `inner-${randomUUID()}`;
  private readonly inner: EntryWriter;
  private readonly exclusions: ReturnType<typeof exclusionTest>[];
  private warnings = 0;

  /** `landings` are unknown until an archive with no directory has been read to its end. */
  private constructor(
    private readonly writer: EntryWriter,
    private readonly archive: PlannedArchive,
    private readonly nesting: Nesting,
    readonly landings: Landings | undefined,
  ) {
    const { hop } = writer;
    this.hop = hop;
    this.counts = Object.assign(hop.progress.inner ?? {}, { ...NO_INNER, ...hop.progress.inner });
    hop.progress.inner = this.counts;
    this.stager = new Stager(writer, hop, (info) => this.termsOf(info));
    const results = new ResultLog(hop.scratch, this.logName, 0);
    this.inner = new EntryWriter(
      Object.create(hop, { results: { value: results }, progress: { value: { ...NO_INNER } } }),
      writer,
    );
    this.exclusions = [0, 1].map((levels) => exclusionTest(hop.services.config.settings, { levels }));
  }

  /** Undefined if the job unpacks no inner archives. */
  static of(writer: EntryWriter, archive: PlannedArchive, saved = archive.plan.landings): Containers | undefined {
    const { nesting } = writer.hop.job.plan;
    // Nothing can be in the way of a compressed file's one entry, unless that lands among the entries around it.
    const isAlone = isLoneFile(archive.plan.layout) && !nesting?.merges;
    return nesting && new Containers(writer, archive, nesting, saved || isAlone ? new Landings(saved) : undefined);
  }

  opens(info: EntryInfo): boolean {
    return isContainer(info, this.nesting);
  }

  /** Whether it is an inner archive whose path a later entry takes. None of it may be written. */
  isReplaced(info: EntryInfo): boolean {
    return this.landings?.replaced.has(info.index) === true && this.opens(info);
  }

  isLarge({ size = 0 }: Pick<EntryInfo, 'size'>): boolean {
    return size > smallArchiveBytes(this.hop.services.config);
  }

  async putWhole(info: PlannedEntry, whole: () => Promise<Uint8Array>): Promise<void> {
    const bytes = await whole().catch((error: unknown) =>
      error instanceof ArchiveError ? error : Promise.reject(error),
    );
    if (!(bytes instanceof ArchiveError)) return this.open(this.writer, info, bytes, this.termsOf(info));
    this.writer.settle(info, failed(info, bytes));
    if (bytes.taintedFrom !== undefined) this.hop.results.add(noteOf(bytes));
  }

  openUpload(info: PlannedEntry, saved?: SavedUpload): Upload {
    return this.stager.openUpload(info, saved);
  }

  /** Nothing of a small archive has been sent yet. */
  async endUpload(info: PlannedEntry, upload: Upload): Promise<void> {
    if (this.isLarge(upload)) return this.stager.endUpload(info, upload);
    this.hop.progress.bytes -= upload.size;
    return this.open(this.writer, info, (await upload.save()).unsent, this.termsOf(info));
  }

  failUpload(info: PlannedEntry, upload: Upload, error: ArchiveError): Promise<void> {
    return this.writer.failUpload(info, upload, error);
  }

  /** Called when no write is under way any more. */
  async close(): Promise<void> {
    const { hop } = this;
    const { results } = this.inner.hop;
    if (results.reserved === 0) return;
    await results.close();
    await hop.scratch.putValue(this.logName, results.chunkEnds);
  }

  private termsOf({ index }: EntryInfo): Terms {
    if (!this.landings) throw new Error('An inner archive was opened before all names around it were known.');
    return { levels: this.nesting.levels - 1, taken: this.landings.takenFor(index) };
  }

  /** `writer` is that of the archive around this one. */
  private async open(writer: EntryWriter, header: PlannedEntry, bytes: Uint8Array, terms: Terms): Promise<void> {
    const { hop, counts } = this;
    const info = { ...header, size: bytes.length };
    const opened = await this.openIfQuick(info, bytes, terms, writer === this.writer);
    if ('tooLarge' in opened) {
      // Counting this now refuses a bomb before all its parts have been staged.
      counts.dueEntries += opened.tooLarge.entries;
      counts.dueBytes += opened.tooLarge.bytes;
      await hop.checkLimits();
      return new Stager(writer, hop, () => terms).putWhole({ info }, async () => bytes);
    }
    // All that is in it is counted now, so that nothing is written of an archive that passes a limit.
    await this.count(opened.decoded, 'files' in opened ? opened.files : []);
    if ('keeping' in opened) {
      if (opened.keeping.warning) this.warn(opened.keeping.warning);
      const kept = keptWhole(info, opened.keeping, hop.services.config.settings);
      const settled = settledByHeader(kept, hop.job);
      return settled ? writer.settle(info, settled) : writer.putWhole({ info: kept }, async () => bytes);
    }
    for (const warning of opened.warnings) this.warn(warningAbout(info, warning));
    writer.hop.progress.bytes += bytes.length;
    const log = writer.reserve();
    const { results } = this.inner.hop;
    const from = results.reserved;
    const result = { index: info.index, entry: skipped(info, 'unpacked'), reachedEnd: opened.reachedEnd };
    if (writer === this.inner) log(result);
    try {
      await this.writeAll(opened, info.index, terms.levels);
    } finally {
      const to = results.reserved;
      if (writer !== this.inner) log(to > from ? { ...result, inner: { log: this.logName, from, to } } : result);
    }
  }

  private count(decoded: Usage, kept: InnerFile[]): Promise<void> {
    const { counts } = this;
    const sizeOf = (files: InnerFile[]): number =>
      files.reduce((sum, { content }) => sum + (content?.bytes.length ?? 0), 0);
    counts.entries += kept.length;
    counts.bytes += sizeOf(kept);
    counts.discardedEntries += decoded.entries - kept.length;
    // A hard link repeats bytes that were decoded once.
    counts.discardedBytes += decoded.bytes - sizeOf(kept.filter(({ info }) => info.type === 'file'));
    return this.hop.checkLimits();
  }

  /** A hop cannot pause inside a tree of small archives. When its time is up, it leaves the rest of them to jobs. */
  private async openIfQuick(
    container: PlannedEntry,
    bytes: Uint8Array,
    { levels, taken }: Terms,
    isOuter: boolean,
  ): ReturnType<typeof openInMemory> {
    const { services, job, signal } = this.hop;
    const isLate = !isOuter && this.hop.millisecondsLeft() <= 0;
    if (isLate || taken.merges || this.isLarge(container)) return { tooLarge: NO_USAGE, decoded: NO_USAGE };
    return openInMemory(bytes, {
      container,
      taken,
      context: { ...contextInside(services, this.archive.context, container, uploadBytesOf(job)), signal },
      job,
      mostBytes: MOST_EXPANSION * smallArchiveBytes(services.config),
      isExcluded: this.exclusions[Math.min(1, levels)] as (entry: EntryInfo) => boolean,
    });
  }

  /** All entries of a tree have the index of its outermost archive. */
  private async writeAll({ files, isOrdered }: Unpacked, index: number, levels: number): Promise<void> {
    const { hop, inner } = this;
    const { results } = inner.hop;
    const opens = ({ info }: InnerFile): boolean => !info.excluded && isContainer(info, { levels });
    const landings = files.some(opens) ? landingsOf(files, { levels }) : undefined;
    const replaced = replacedAmong(files, isOrdered && sharesPrefix(hop.job), opens);
    for (const [at, file] of files.entries()) {
      const info = { ...file.info, index };
      const logged = results.reserved;
      try {
        hop.signal.throwIfAborted();
        await inner.waitForPath(info.path);
        const settled = replaced.has(file) ? skipped(info, 'duplicate') : settledByHeader(info, hop.job);
        const { bytes = new Uint8Array(), crc32 } = file.content ?? {};
        if (settled) inner.settle(info, settled);
        else if (!landings || !opens(file))
          await inner.putWhole({ info: { ...info, size: bytes.length }, crc32 }, async () => bytes);
        else await this.open(inner, info, bytes, { levels: levels - 1, taken: landings.takenFor(file.info.index) });
        await results.flushIfFull();
      } catch (error) {
        const problem = problemOf(error) ?? hop.stop?.error;
        for (const rest of problem === undefined ? [] : files.slice(results.reserved > logged ? at + 1 : at)) {
          inner.settle({ ...rest.info, index }, unreached(rest.info, problem ?? null));
        }
        throw error;
      }
    }
  }

  private warn(warning: ArchiveWarning): void {
    if (this.warnings++ < MAX_WARNINGS) this.hop.results.add({ warning });
  }
}

function landingsOf(files: InnerFile[], nesting: Nesting): Landings {
  const finder = new LandingFinder(nesting);
  for (const { info } of files) finder.add(info);
  return new Landings(finder.end());
}
