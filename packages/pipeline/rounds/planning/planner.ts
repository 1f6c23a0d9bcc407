// Decides what tasks an archive gets next: one that reads it in order, several that share its entries, or a survey of
// the streams that are too big for one.
import {
  type ByteSource,
  CannotSplit,
  canSplit,
  type Directory,
  type ExtentEntry,
  type Format,
  indexAt,
  type Layout,
  type ListedEntry,
  type ReadContext,
  SplitStream,
  type Stream,
} from '../../../archive/index.js';
import { settledByHeader } from '../../jobs/entries.js';
import { IndexSet } from '../../jobs/index-set.js';
import { type PlannedEntry, type PlannedStream, type SplitPlan, writeTaskList } from '../../jobs/plan-files.js';
import type { JobRecord, Nesting, Plan } from '../../jobs/record.js';
import { LineBuffer, type Scratch } from '../../jobs/scratch.js';
import type { Services } from '../../jobs/services.js';
import { formatOf } from '../../nested/reading.js';
import { seemsUnchanged } from '../../output/workflow.js';
import { placing } from '../reading/placing.js';
import { DirectoryTooLarge } from './cutter.js';
import { cutDirectory, type Listing, type Splitting } from './directory.js';
import { LinkTargets } from './links.js';
import { segmentsOf } from './segments.js';
import { pieceCountFor, type Sizes, sizesOf, surveyTaskCount } from './sizes.js';

export interface Archive {
  services: Services;
  job: JobRecord;
  /** The folder of the plan that is being made, and that of the surveys' notes. */
  scratch: Scratch;
  notes: Scratch;
  source: ByteSource;
  sourceBytes(): number;
  layout: Layout;
  nesting: Nesting | undefined;
  context: ReadContext & { signal: AbortSignal };
}

export type Tasks = Listing &
  Pick<Plan, 'ordered' | 'surveyBytes' | 'uncountedBytes' | 'reachedEnd'> &
  Omit<SplitPlan, 'notes'>;

interface BigStream {
  entry?: ListedEntry | undefined;
  stream: Stream;
}

type OpenStream = PlannedStream & { split: SplitStream };

/** A survey costs about as much as extracting does, so two workers gain nothing by it. */
const FEWEST_WORKERS = 3;
const NOT_LISTED = { entriesTotal: null, bytesTotal: null, duplicates: new Uint8Array() };

export class TaskPlanner {
  private readonly archive: Archive;
  private readonly sizes: Sizes;
  private reachedEnd = false;

  private constructor(
    archive: Archive,
    private readonly format: Format,
  ) {
    const reachedEnd = (): void => {
      this.reachedEnd = true;
    };
    this.archive = { ...archive, context: { ...archive.context, reachedEnd } };
    this.sizes = sizesOf(archive.services.config);
  }

  static async of(archive: Archive): Promise<TaskPlanner> {
    return new TaskPlanner(archive, await formatOf(archive.job, archive.layout));
  }

  /** The tasks of a job's first plan. */
  async begin(): Promise<Tasks> {
    const compressed: BigStream[] = [];
    const listed = await this.listEntries([], compressed);
    const big = await (listed ? this.thoseWorthSplitting(compressed, listed) : this.wholeIfWorthSplitting());
    if (big.length === 0) return listed ?? this.inOrder();
    await listed?.stored;
    const bytes = big.reduce((sum, { stream }) => sum + stream.length, 0);
    const pieces = pieceCountFor(bytes, this.sizes);
    return this.carryOn(
      big.map(({ entry, stream }) => ({
        entry,
        state: { name: `stream-${entry?.index ?? 'all'}`, pieces: Math.ceil((stream.length / bytes) * pieces) },
      })),
    );
  }

  /** The tasks that follow a survey. `unsplit` has the reasons, by name, for the streams that it gave up. */
  async carryOn(planned: PlannedStream[], unsplit = new Map<string, string>()): Promise<Tasks> {
    const streams: OpenStream[] = [];
    let surveyBytes = 0;
    for (const { entry, state } of planned) {
      const { notes, context } = this.archive;
      const split = new SplitStream((await this.locate(entry)) as Stream, state, notes, context);
      const needsSurvey = await this.unlessUnsplit(() => this.join(split, unsplit.get(state.name)));
      if (needsSurvey !== undefined) streams.push({ entry, state, split });
      if (needsSurvey) surveyBytes += split.stream.length;
    }
    const kept = { streams: streams.map(({ entry, state }) => ({ entry, state })) };
    if (surveyBytes > 0) {
      const taskCount = surveyTaskCount(surveyBytes, this.sizes);
      const uncountedBytes = streams[0]?.split.uncountedBytes;
      return {
        ...NOT_LISTED,
        ...kept,
        taskCount,
        surveyBytes,
        uncountedBytes,
        ordered: false,
        stored: Promise.resolve(),
      };
    }
    const [first] = streams;
    const listed = planned[0]?.entry
      ? await this.listEntries(streams)
      : first && (await this.unlessUnsplit(() => this.listStream(first.split)));
    return listed ? { ...listed, ...kept } : this.inOrder();
  }

  /** The tasks that an earlier plan had, which only checked its entries. */
  async again(planned: PlannedStream[]): Promise<Tasks> {
    return planned.length > 0 ? this.carryOn(planned) : ((await this.listEntries([])) ?? this.inOrder());
  }

  inOrder(): Tasks {
    return {
      ...NOT_LISTED,
      ordered: true,
      taskCount: 1,
      stored: writeTaskList(this.archive.scratch, 0, new LineBuffer()),
    };
  }

  logUnsplit(why: string): void {
    const { services, job } = this.archive;
    services.log({ level: 'WARN', message: 'Reading a stream in one task', jobId: job.id, because: why });
  }

  private get hasOneVolume(): boolean {
    return this.archive.sourceBytes() === this.archive.source.size;
  }

  private async join(split: SplitStream, givenUp: string | undefined): Promise<boolean> {
    if (givenUp) throw new CannotSplit(givenUp);
    const needsSurvey = await split.join();
    if (needsSurvey && this.sizes.concurrency < FEWEST_WORKERS) throw new CannotSplit('the concurrency is too low');
    return needsSurvey;
  }

  private async unlessUnsplit<Result>(work: () => Promise<Result>): Promise<Result | undefined> {
    const { warnings } = this.archive.job;
    const earlier = warnings.length;
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof CannotSplit || error instanceof DirectoryTooLarge)) throw error;
      // The task that reads the stream will warn of what it meets.
      warnings.length = earlier;
      this.logUnsplit(error instanceof CannotSplit ? error.message : 'its listing is too long');
      return undefined;
    }
  }

  private async locate(entry?: ListedEntry): Promise<Stream | undefined> {
    const { source, layout, context } = this.archive;
    const stream = await this.format.locate?.(source, layout, context, entry);
    return stream && canSplit(stream) ? stream : undefined;
  }

  private async wholeIfWorthSplitting(): Promise<BigStream[]> {
    const { services, job, sourceBytes } = this.archive;
    const stream = sourceBytes() >= this.sizes.stream ? await this.locate() : undefined;
    if (!stream || (stream.codec && this.sizes.concurrency < FEWEST_WORKERS)) return [];
    if (!('entry' in stream.content)) return [{ stream }];
    const place = placing(services.config.settings, this.archive.nesting, job.workflow?.stripComponents);
    return settledByHeader(place({ ...stream.content.entry }), job) ? [] : [{ stream }];
  }

  /** An entry is worth its survey if the other workers would be done in half of its time. */
  private async thoseWorthSplitting(streams: BigStream[], { bytesTotal, duplicates }: Listing): Promise<BigStream[]> {
    const { services, job } = this.archive;
    const replaced = new IndexSet(duplicates);
    const share = (bytesTotal ?? 0) / this.sizes.concurrency;
    const big = streams.filter(({ entry }) => entry && !replaced.has(entry.index) && (entry.size ?? 0) > 2 * share);
    const areUnchanged = await Promise.all(big.map(({ entry }) => entry && seemsUnchanged(services, job, entry)));
    return big.filter((_, place) => !areUnchanged[place]);
  }

  /** For an archive with a directory. It adds to `unsurveyed` the big entries that a survey could split. */
  private async listEntries(streams: OpenStream[], unsurveyed: BigStream[] = []): Promise<Tasks | undefined> {
    const { source, layout, context, sourceBytes } = this.archive;
    const divide = async (entry: PlannedEntry): Promise<PlannedEntry[] | undefined> => {
      const stream = await this.locate(entry);
      const surveyed = streams.find((other) => other.entry?.index === entry.index)?.split.map;
      const map = stream && !stream.codec ? { size: stream.length, places: [] } : surveyed;
      if (map) return segmentsOf({ ...entry, extent: { offset: 0, length: map.size } }, map, sourceBytes(), this.sizes);
      if (stream) unsurveyed.push({ entry, stream });
      return undefined;
    };
    const splitting: Splitting = {
      contentBytes: streams.reduce((sum, { split }) => sum + split.map.size, 0),
      segmentsOf: (entry) => ((entry.compressedSize ?? 0) >= this.sizes.stream ? divide(entry) : undefined),
      isInPlace: async (entry) => {
        const stream = this.hasOneVolume ? await this.locate(entry) : undefined;
        return stream !== undefined && !stream.codec;
      },
    };
    for (const ordered of [false, true]) {
      const directory = await this.format.list?.(source, layout, context);
      if (!directory) break;
      const tasks = await this.cut(directory, ordered, ordered ? undefined : splitting);
      if (tasks) return tasks;
    }
    return undefined;
  }

  /** For an archive that is one stream, once its surveys are done. */
  private async listStream(split: SplitStream): Promise<Tasks | undefined> {
    const { job, sourceBytes } = this.archive;
    const { map, stream } = split;
    const { fault, ...directory } = await split.list();
    // The checksum of a lone file is checked where its segments are joined, so it always has them.
    const isLone = 'entry' in stream.content;
    const divide = (entry: ExtentEntry): PlannedEntry[] | undefined => {
      const segments = segmentsOf(entry, map, sourceBytes(), this.sizes);
      return isLone || !stream.codec || segments.length > 1 ? segments : undefined;
    };
    const isLarge = (entry: PlannedEntry): entry is ExtentEntry =>
      entry.extent !== undefined && !entry.extent.map && (isLone || entry.extent.length >= this.sizes.sharedEntry);
    let piece = 0;
    const tasks = await this.cut(directory, false, {
      contentBytes: map.size,
      segmentsOf: (entry) => (!fault && isLarge(entry) ? Promise.resolve(divide(entry)) : undefined),
      isInPlace: async ({ extent }) => this.hasOneVolume && !stream.codec && extent !== undefined && !extent.map,
      pieceOf: ({ extent }) => {
        if (extent) piece = indexAt(map.places, extent.offset);
        return stream.codec ? piece : undefined;
      },
      links: new LinkTargets(job, fault),
    });
    return tasks && { ...tasks, fault };
  }

  private async cut(directory: Directory, ordered: boolean, splitting?: Splitting): Promise<Tasks | undefined> {
    const { services, job, scratch, context, sourceBytes, nesting } = this.archive;
    const { settings } = services.config;
    const options = { settings, sizes: this.sizes, scratch, ordered, splitting, nesting, signal: context.signal };
    const listing = await cutDirectory(directory, {
      ...options,
      stripComponents: job.workflow?.stripComponents,
      sourceBytes: job.parent?.uploadBytes ?? sourceBytes(),
    });
    return listing && { ...listing, ordered, reachedEnd: this.reachedEnd };
  }
}
