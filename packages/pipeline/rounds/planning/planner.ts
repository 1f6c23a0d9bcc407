import {
  CannotSplit,
  canSplit,
  type Directory,
  type ExtentEntry,
  type Format,
  indexAt,
  type ListedEntry,
  type ReadContext,
  SplitStream,
  type Stream,
} from '../../../archive/index.js';
import type { PlannedEntry } from '../../jobs/entries.js';
import type { PlannedStream } from '../../jobs/plan-files.js';
import { Scratch } from '../../jobs/scratch.js';
import type { JobAtWork } from '../../jobs/services.js';
import { formatOf } from '../reading/reading.js';
import { DirectoryTooLarge } from './cutter.js';
import { cutDirectory, type Splitting } from './directory.js';
import { LinkTargets } from './links.js';
import { oneTask, type Planning, type Tasks } from './new-round.js';
import { type Sizes, segmentsOf, sizesOf } from './sizes.js';

export interface BigStream {
  /** Absent if the stream holds the whole archive. */
  entry?: ListedEntry | undefined;
  stream: Stream;
}

export type OpenedStream = PlannedStream & { split: SplitStream };

/** Shares an archive's entries out among tasks, for the rounds that read entries. */
export class Planner {
  readonly sizes: Sizes;
  /** The large compressed entries that listing has met, which only a survey could split. */
  readonly unsurveyed: BigStream[] = [];
  private readonly context: ReadContext;
  private streams: OpenedStream[] = [];
  private listing: Promise<Tasks | undefined> | undefined;
  private reachedEnd = false;

  private constructor(
    readonly planning: Planning,
    private readonly format: Format,
  ) {
    const reachedEnd = (): void => {
      this.reachedEnd = true;
    };
    this.context = { ...planning.context, reachedEnd };
    this.sizes = sizesOf(planning.services.config);
  }

  static async of(planning: Planning): Promise<Planner> {
    return new Planner(planning, await formatOf(planning.archive.layout, planning.reading));
  }

  /** Tasks with lists if the archive can be listed, and otherwise one task that reads it in order. */
  async entryTasks(): Promise<Tasks> {
    return (await this.list()) ?? oneTask(this.planning.scratch);
  }

  /** Writes the tasks' lists. Gives undefined if the archive has no directory, and no survey has found its entries. */
  list(): Promise<Tasks | undefined> {
    const [first] = this.streams;
    this.listing ??=
      first && !first.entry ? this.unlessUnsplit(() => this.listStream(first.split)) : this.listDirectory();
    return this.listing;
  }

  /** From now on, the lists split these streams, whose surveys are done. */
  split(streams: OpenedStream[]): void {
    [this.streams, this.listing] = [streams, undefined];
  }

  readInOrder(why: string): void {
    logUnsplit(this.planning, why);
    [this.planning.streams, this.listing] = [[], Promise.resolve(undefined)];
  }

  /** The stream that holds the entry, or with no entry the whole archive, if that stream can be split. */
  async locate(entry?: ListedEntry): Promise<Stream | undefined> {
    const { source, archive } = this.planning;
    const stream = await this.format.locate?.(source.first, archive.layout, this.context, entry);
    return stream && canSplit(stream) ? stream : undefined;
  }

  async open({ entry, state }: PlannedStream): Promise<OpenedStream> {
    const { services, job, archive } = this.planning;
    const notes = new Scratch(services, job.id, archive.notes ?? '');
    return { entry, state, split: new SplitStream((await this.locate(entry)) as Stream, state, notes, this.context) };
  }

  /** Gives undefined if the work finds that a stream cannot be split. */
  async unlessUnsplit<Result>(work: () => Promise<Result>): Promise<Result | undefined> {
    const { warnings } = this.planning.job;
    const earlier = warnings.length;
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof CannotSplit || error instanceof DirectoryTooLarge)) throw error;
      // The task that reads the stream will warn of what it meets.
      warnings.length = earlier;
      logUnsplit(this.planning, error instanceof CannotSplit ? error.message : 'its listing is too long');
      return undefined;
    }
  }

  private get hasOneVolume(): boolean {
    const { source } = this.planning;
    return source.size() === source.first.size;
  }

  /** A directory with a hard link is listed a second time, for one task that writes its entries in order. */
  private async listDirectory(): Promise<Tasks | undefined> {
    const { streams, unsurveyed } = this;
    const { source, archive } = this.planning;
    const divide = async (entry: PlannedEntry): Promise<PlannedEntry[] | undefined> => {
      const stream = await this.locate(entry);
      const surveyed = streams.find((other) => other.entry?.index === entry.index)?.split.map;
      const map = stream && !stream.codec ? { size: stream.length, places: [] } : surveyed;
      if (map) return segmentsOf({ ...entry, extent: { offset: 0, length: map.size } }, map, source.size(), this.sizes);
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
      const directory = await this.format.list?.(source.first, archive.layout, this.context);
      if (!directory) break;
      const tasks = await this.cut(directory, ordered, ordered ? undefined : splitting);
      if (tasks) return tasks;
    }
    return undefined;
  }

  /** For an archive that is one stream, once its surveys are done. */
  private async listStream(split: SplitStream): Promise<Tasks | undefined> {
    const { job, source } = this.planning;
    const { map, stream } = split;
    const { fault, ...directory } = await split.list();
    // A lone file always has segments, because its checksum is checked where they are joined.
    const isLone = 'entry' in stream.content;
    const divide = (entry: ExtentEntry): PlannedEntry[] | undefined => {
      const segments = segmentsOf(entry, map, source.size(), this.sizes);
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
    return tasks && { ...tasks, file: { ...tasks.file, fault } };
  }

  private async cut(directory: Directory, ordered: boolean, splitting?: Splitting): Promise<Tasks | undefined> {
    const tasks = await cutDirectory(this.planning, { ...directory, ordered, splitting });
    if (!tasks) return undefined;
    tasks.plan.reachedEnd = this.reachedEnd;
    if (this.streams.length > 0) tasks.file.streams = this.streams.map(({ entry, state }) => ({ entry, state }));
    return tasks;
  }
}

export function logUnsplit({ services, job }: JobAtWork, because: string): void {
  services.log({ level: 'WARN', message: 'Reading a stream in one task', jobId: job.id, because });
}
