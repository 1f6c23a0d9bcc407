// The steps of a task whose entries lie in split streams. It writes what it can alone, then completes the uploads that
// it shares with other tasks, and last copies its hard links. The last two steps wait for all other tasks.
import type { EntryInfo, ExtentEntry, SplitStream } from '../../../archive/index.js';
import type { PlannedEntry } from '../../jobs/entries.js';
import { failed } from '../../jobs/lines.js';
import { stageOf } from '../../lifecycle/next.js';
import { findLinkTargets, HardLinks } from '../../output/links.js';
import { SegmentWriter } from '../../output/segments.js';
import type { ObjectWriter, OutputWriter } from '../../output/writer.js';
import { asArchiveError } from '../../runtime/errors.js';
import type { Step, TaskStep } from '../../tasks/steps.js';
import type { ArchiveTask } from '../reading/archive-task.js';
import { Feeder, type FeedState } from '../reading/feeder.js';
import type { InnerSink } from '../reading/reading.js';
import { lookAtSegment } from '../reading/sole-archive.js';

export interface StreamState extends FeedState {
  /** How many of the step's segments were copied, uploads completed, or links made. */
  handled?: number;
}

type Handle = (entry: PlannedEntry) => Promise<unknown>;
type Steps = TaskStep<StreamState>[];

const STAGE = { completing: 1, linking: 2 };

export class SplitSteps {
  constructor(
    private readonly task: ArchiveTask,
    private readonly writer: OutputWriter,
  ) {}

  stepsFor(entries: readonly PlannedEntry[]): Steps {
    const stepFor = (some: PlannedEntry[], method: 'leaveInPlace' | 'write' | 'complete' | 'link'): Steps =>
      some.length > 0 ? [(state) => this[method](some, state)] : [];
    const inPlace = entries.filter((entry) => entry.inPlace);
    const streams = this.task.byStream(entries.filter((entry) => !entry.inPlace));
    const shared = entries.filter(({ segment }) => segment?.number === 0 && segment.count > 1);
    const links = entries.filter(({ target }) => target !== undefined);
    return [
      ...stepFor(inPlace, 'leaveInPlace'),
      ...streams.flatMap((stream) => stepFor(stream, 'write')),
      ...stepFor(shared, 'complete'),
      ...stepFor(links, 'link'),
    ];
  }

  /** Notes where each entry lies in the source, and reads none of it. */
  private leaveInPlace(entries: PlannedEntry[], state: StreamState): Step {
    const { task } = this;
    const inner = this.innerSink();
    return this.each(entries, state, async (entry) => {
      try {
        const { offsetInSource } = await (await task.streamOf(entry)).open();
        if (offsetInSource === undefined) throw new Error('The plan reads an archive in place that lies elsewhere.');
        inner?.stager.leaveInPlace(entry, offsetInSource + (entry.extent?.offset ?? 0));
      } catch (error) {
        task.log.add(entry, failed(entry, asArchiveError(error)));
      }
    });
  }

  /** S3 copies the stored segments first. If it cannot, the rest of them are streamed with the other entries. */
  private async *write(entries: PlannedEntry[], state: StreamState): Step {
    const { task, writer } = this;
    const split = await task.streamOf(entries[0]);
    const inner = this.innerSink();
    const segments = this.segmentWriter(split, inner);
    const stored = split.stream.codec ? [] : entries.filter(({ segment }) => segment);
    const copy: Handle = (entry) => segments.copy(entry, () => lookAtSegment(task.hop.results, split, entry));
    if (!state.reader) yield* this.each(stored, state, copy);
    const copied = new Set(stored.slice(0, state.handled ?? 0));
    const reader = split.read(entries.filter((entry) => !copied.has(entry)) as ExtentEntry[], state.reader);
    yield* new Feeder(task, reader, { files: writer, links: new HardLinks(writer), segments, inner }, state).run();
  }

  private async *complete(entries: PlannedEntry[], state: StreamState): Step {
    if (stageOf(this.task.hop.job) < STAGE.completing) yield { wait: { stage: STAGE.completing } };
    const inner = this.innerSink();
    yield* this.each(entries, state, async (entry) =>
      this.segmentWriter(await this.task.streamOf(entry), inner).completeShared(entry),
    );
  }

  private async *link(entries: PlannedEntry[], state: StreamState): Step {
    const { hop, plan } = this.task;
    if (stageOf(hop.job) < STAGE.linking) yield { wait: { stage: STAGE.linking } };
    const targets = await findLinkTargets(hop, entries.slice(state.handled), plan.taskStarts ?? []);
    const links = new HardLinks(this.writer);
    yield* this.each(entries, state, (link) => links.copy(link, targets.get(link.target)));
  }

  private innerSink(): InnerSink | undefined {
    const { reading, context, plan } = this.task;
    return reading.inner?.openSink(this.writer, context, plan.layout, plan.landings);
  }

  private segmentWriter(split: SplitStream, inner: InnerSink | undefined): SegmentWriter {
    const { hop, reading, isOneStream } = this.task;
    const writerOf = (info: EntryInfo): ObjectWriter =>
      inner && reading.inner?.opens(info) ? inner.stager : this.writer;
    return new SegmentWriter(hop, writerOf, split, isOneStream);
  }

  /** Handles entries until `handle` gives false, and leaves no write under way. */
  private async *each(entries: PlannedEntry[], state: StreamState, handle: Handle): Step {
    const { hop, log } = this.task;
    state.handled ??= 0;
    try {
      for (const entry of entries.slice(state.handled)) {
        hop.signal.throwIfAborted();
        if ((await handle(entry)) === false) break;
        state.handled++;
        hop.hasAdvanced = true;
        await hop.results.flushIfFull();
        yield { save: () => log.pool.drain() };
      }
    } finally {
      await log.pool.settle();
    }
    await log.pool.drain();
  }
}
