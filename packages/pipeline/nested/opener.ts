// Takes the entries of a task that are archives themselves. A small one is unpacked at once, with those inside it.
// A large one is left to a job of its own, which the finisher starts.
import { randomUUID } from 'node:crypto';
import type { ArchiveWarning, EntryInfo, OpenEntry } from '../../archive/index.js';
import type { PlannedEntry } from '../jobs/entries.js';
import { lineFromHeader, skipped, unreached } from '../jobs/lines.js';
import { MAX_WARNINGS } from '../jobs/problems.js';
import { type InnerProgress, NO_INNER, NO_USAGE, NO_WORK, type Usage } from '../jobs/progress.js';
import type { Nesting } from '../jobs/record.js';
import { ResultLog } from '../jobs/results.js';
import { EntryLog, type Transfer } from '../output/entry-log.js';
import { sharesPrefix } from '../output/ownership.js';
import { OutputWriter } from '../output/writer.js';
import { exclusionTest } from '../rounds/reading/placing.js';
import type { ArchiveContext, InnerSink, PathTest } from '../rounds/reading/reading.js';
import { asArchiveError, problemOf } from '../runtime/errors.js';
import type { SavedUpload } from '../s3/upload.js';
import type { Hop } from '../tasks/hop.js';
import { CollisionFinder, type Collisions } from './collisions.js';
import { type InnerFile, type Opened, replacedAmong, type Unpacked, Unpacking } from './in-memory.js';
import { contextInside } from './inside.js';
import { isContainer, isLarge, keptWhole, warningAbout } from './rules.js';
import { Stager, type Terms } from './stager.js';

export class Opener implements InnerSink {
  readonly log: EntryLog;
  readonly stager: Stager;
  private readonly hop: Hop;
  private readonly counts: Required<InnerProgress>;
  /** The inner entries have a log of their own, so that the task's log stays as short as the task's list. */
  private readonly logName = `inner-${randomUUID()}`;
  private readonly inner: OutputWriter;
  private readonly exclusions: PathTest[];
  private warnings = 0;

  /** `collisions` are unknown until an archive with no directory has been read to its end. */
  constructor(
    private readonly writer: OutputWriter,
    private readonly context: ArchiveContext,
    private readonly nesting: Nesting,
    private readonly collisions: Collisions | undefined,
  ) {
    const { log, targets, unchanged } = writer;
    const { hop } = log;
    [this.log, this.hop] = [log, hop];
    this.counts = Object.assign(hop.progress.inner ?? {}, { ...NO_INNER, ...hop.progress.inner });
    hop.progress.inner = this.counts;
    this.stager = new Stager(log, this.counts, (info) => this.termsOf(info));
    // The inner entries are counted in `counts`, so their log gets a progress of its own that nobody reads.
    const innerLog = new EntryLog(hop, new ResultLog(hop.scratch, this.logName, 0), { ...NO_WORK }, log);
    this.inner = new OutputWriter(innerLog, targets, unchanged);
    this.exclusions = [0, 1].map((levels) =>
      exclusionTest(hop.services.config.settings, (entry) => isContainer(entry, { levels })),
    );
  }

  get knowsCollisions(): boolean {
    return this.collisions !== undefined;
  }

  isReplaced(info: EntryInfo): boolean {
    return this.collisions?.replaced.has(info.index) === true && isContainer(info, this.nesting);
  }

  async putWhole({ info }: Pick<OpenEntry, 'info'>, whole: () => Promise<Uint8Array>): Promise<void> {
    const bytes = await whole().catch((error: unknown) => this.log.fail(info, asArchiveError(error)));
    if (bytes) await this.unpack(this.writer, info, bytes, this.termsOf(info));
  }

  /** The archive goes to the stager until its size is known. Nothing of a small one has been sent by then. */
  open(info: PlannedEntry, saved?: SavedUpload): Transfer {
    const staging = this.stager.open(info, saved);
    const { upload } = staging;
    const transfer: Transfer = {
      ...staging,
      end: async () => {
        transfer.isLoggedElsewhere = true;
        if (isLarge(this.hop.services.config, upload.size)) return staging.end();
        this.hop.progress.bytes -= upload.size;
        return this.unpack(this.writer, info, (await upload.save()).unsent, this.termsOf(info));
      },
    };
    return transfer;
  }

  async close(): Promise<void> {
    const { results } = this.inner.log;
    if (results.reserved === 0) return;
    await results.close();
    await this.hop.scratch.putValue(this.logName, results.chunkEnds);
  }

  private termsOf({ index }: EntryInfo): Terms {
    if (!this.collisions) throw new Error('An inner archive was opened before all names around it were known.');
    return { levels: this.nesting.levels - 1, taken: this.collisions.takenFor(index) };
  }

  /** `writer` is that of the archive around this one. */
  private async unpack(writer: OutputWriter, header: PlannedEntry, bytes: Uint8Array, terms: Terms): Promise<void> {
    const { hop, counts } = this;
    const info = { ...header, size: bytes.length };
    const opened = await this.openIfQuick(info, bytes, terms, writer === this.writer);
    if ('tooLarge' in opened) {
      // Counting this now refuses a bomb before all its parts have been staged.
      counts.dueEntries += opened.tooLarge.entries;
      counts.dueBytes += opened.tooLarge.bytes;
      await hop.checkLimits();
      return new Stager(writer.log, counts, () => terms).putWhole({ info }, async () => bytes);
    }
    // The whole content is counted now, so that nothing is written of an archive that passes a limit.
    await this.count(opened.decoded, 'files' in opened ? opened.files : []);
    if ('keeping' in opened) {
      if (opened.keeping.warning) this.warn(opened.keeping.warning);
      const kept = keptWhole(info, opened.keeping, hop.services.config.settings);
      const known = lineFromHeader(kept, hop.job);
      return known ? writer.log.add(info, known) : writer.putWhole({ info: kept }, async () => bytes);
    }
    for (const warning of opened.warnings) this.warn(warningAbout(info, warning));
    writer.log.progress.bytes += bytes.length;
    const log = writer.log.reserve();
    const { results } = this.inner.log;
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
  ): Promise<Opened & { decoded: Usage }> {
    const { services, signal } = this.hop;
    const isLate = !isOuter && !this.hop.hasTime();
    if (isLate || taken.merges || isLarge(services.config, container.size))
      return { tooLarge: NO_USAGE, decoded: NO_USAGE };
    const context = { ...contextInside(this.hop, this.context, container), signal };
    const isExcluded = this.exclusions[Math.min(1, levels)] as PathTest;
    return new Unpacking(this.hop, container, isExcluded).run(bytes, taken, context);
  }

  /** All entries of a tree have the index of its outermost archive. */
  private async writeAll({ files, isOrdered }: Unpacked, index: number, levels: number): Promise<void> {
    const { hop, inner } = this;
    const { results } = inner.log;
    const opens = ({ info }: InnerFile): boolean => !info.excluded && isContainer(info, { levels });
    const collisions = files.some(opens) ? new CollisionFinder({ levels }) : undefined;
    for (const { info } of files) collisions?.add(info);
    collisions?.end();
    const replaced = replacedAmong(files, isOrdered && sharesPrefix(hop.job), opens);
    for (const [at, file] of files.entries()) {
      const info = { ...file.info, index };
      const logged = results.reserved;
      try {
        hop.signal.throwIfAborted();
        await inner.log.waitForPath(info.path);
        const known = replaced.has(file) ? skipped(info, 'duplicate') : lineFromHeader(info, hop.job);
        const { bytes = new Uint8Array(), crc32 } = file.content ?? {};
        if (known) inner.log.add(info, known);
        else if (!collisions || !opens(file))
          await inner.putWhole({ info: { ...info, size: bytes.length }, crc32 }, async () => bytes);
        else await this.unpack(inner, info, bytes, { levels: levels - 1, taken: collisions.takenFor(file.info.index) });
        await results.flushIfFull();
      } catch (error) {
        const problem = problemOf(error) ?? hop.stop?.error;
        for (const rest of problem === undefined ? [] : files.slice(results.reserved > logged ? at + 1 : at)) {
          inner.log.add({ ...rest.info, index }, unreached(rest.info, problem ?? null));
        }
        throw error;
      }
    }
  }

  private warn(warning: ArchiveWarning): void {
    if (this.warnings++ < MAX_WARNINGS) this.hop.results.add({ warning });
  }
}
