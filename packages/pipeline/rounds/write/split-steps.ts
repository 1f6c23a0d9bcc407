// The steps of a task whose entries lie in split streams. It writes what it can alone, then completes the uploads that
// it shares with other tasks, and last copies its hard links. The last two wait until every task has come that far.
import { ArchiveError, type ExtentEntry, type SplitStream } from '../../../archive/index.js';
import { failed } from '../../jobs/entries.js';
import type { PlannedEntry } from '../../jobs/plan-files.js';
import { stageOf } from '../../lifecycle/next.js';
import { Containers } from '../../nested/opener.js';
import { findLinkTargets } from '../../output/links.js';
import { SegmentWriter } from '../../output/segments.js';
import { EntryWriter, type ExtractHop } from '../../output/writer.js';
import type { HopEnd } from '../../tasks/hop.js';
import type { PlannedArchive } from '../reading/archive-task.js';
import { type ExtractCheckpoint, Extraction } from '../reading/feeder.js';

export interface StepCheckpoint extends Partial<ExtractCheckpoint> {
  /** How many of the step's segments were copied, uploads completed, or links made. */
  handled?: number;
}

/** `hasAdvanced` says whether an earlier step of this hop has done work that a checkpoint would keep. */
export type ExtractStep = (saved: StepCheckpoint, hasAdvanced: boolean) => Promise<HopEnd>;

const STAGE = { completing: 1, linking: 2 };

/** The entries that lie in split streams, a list for each stream. */
export function byStream(archive: PlannedArchive, entries: readonly PlannedEntry[]): ExtentEntry[][] {
  const groups = new Map<number, ExtentEntry[]>();
  for (const entry of entries.filter((listed): listed is ExtentEntry => listed.extent !== undefined)) {
    const key = archive.isOneStream ? 0 : entry.index;
    if (!groups.get(key)?.push(entry)) groups.set(key, [entry]);
  }
  return [...groups.values()];
}

export function splitSteps(hop: ExtractHop, archive: PlannedArchive, entries: readonly PlannedEntry[]): ExtractStep[] {
  const steps = new SplitSteps(hop, archive);
  const stepFor = (some: PlannedEntry[], method: 'defer' | 'write' | 'complete' | 'link'): ExtractStep[] =>
    some.length > 0 ? [(saved, hasAdvanced) => steps[method](some, saved, hasAdvanced)] : [];
  const inPlace = entries.filter((entry) => entry.inPlace);
  const streams = byStream(
    archive,
    entries.filter((entry) => !entry.inPlace),
  );
  const shared = entries.filter(({ segment }) => segment?.number === 0 && segment.count > 1);
  const links = entries.filter(({ target }) => target !== undefined);
  return [
    ...stepFor(inPlace, 'defer'),
    ...streams.flatMap((stream) => stepFor(stream, 'write')),
    ...stepFor(shared, 'complete'),
    ...stepFor(links, 'link'),
  ];
}

class SplitSteps {
  private readonly writer: EntryWriter;

  constructor(
    private readonly hop: ExtractHop,
    private readonly archive: PlannedArchive,
  ) {
    this.writer = new EntryWriter(hop);
  }

  /** For large inner archives that are stored: notes where each lies, and reads none of it. */
  async defer(entries: PlannedEntry[], saved: StepCheckpoint): Promise<HopEnd> {
    const { writer, archive } = this;
    const containers = Containers.of(writer, archive);
    const { isPaused, handled } = await this.each(entries, saved, async (entry) => {
      try {
        const { offsetInSource } = await (await archive.streamOf(entry)).open();
        if (offsetInSource === undefined) throw new Error('The plan reads an archive in place that lies elsewhere.');
        containers?.stager.deferInPlace(entry, offsetInSource + (entry.extent?.offset ?? 0));
      } catch (error) {
        if (!(error instanceof ArchiveError)) throw error;
        writer.settle(entry, failed(entry, error));
      }
    });
    return isPaused ? { end: 'paused', checkpoint: { handled } } : { end: 'done' };
  }

  /** S3 copies the stored segments first. If it cannot, the rest of them are streamed with the other entries. */
  async write(entries: PlannedEntry[], saved: StepCheckpoint, hasAdvanced: boolean): Promise<HopEnd> {
    const { hop, writer } = this;
    const split = await this.archive.streamOf(entries[0]);
    const containers = Containers.of(writer, this.archive);
    const segments = this.segmentWriter(split, containers);
    const stored = split.stream.codec ? [] : entries.filter(({ segment }) => segment);
    let { handled = 0 } = saved;
    if (!saved.reader) {
      const copying = await this.each(stored, saved, (entry) => segments.copy(entry));
      if (copying.isPaused) return { end: 'paused', checkpoint: { handled: copying.handled } };
      handled = copying.handled;
    }
    const copied = new Set(stored.slice(0, handled));
    const reader = split.read(entries.filter((entry) => !copied.has(entry)) as ExtentEntry[], saved.reader);
    try {
      const advanced = hasAdvanced || handled > (saved.handled ?? 0);
      const end = await new Extraction(hop, reader, { writer, segments, containers }, saved, advanced).run();
      return end.end === 'paused' ? { ...end, checkpoint: { ...(end.checkpoint as object), handled } } : end;
    } finally {
      await reader.close().catch(() => undefined);
    }
  }

  async complete(entries: PlannedEntry[], saved: StepCheckpoint): Promise<HopEnd> {
    const { hop, writer, archive } = this;
    if (stageOf(hop.job) < STAGE.completing) return { end: 'waiting', stage: STAGE.completing, checkpoint: {} };
    const containers = Containers.of(writer, archive);
    const { isPaused, handled } = await this.each(entries, saved, async (entry) => {
      await this.segmentWriter(await archive.streamOf(entry), containers).completeShared(entry);
    });
    return isPaused ? { end: 'paused', checkpoint: { handled } } : { end: 'done' };
  }

  async link(links: PlannedEntry[], saved: StepCheckpoint): Promise<HopEnd> {
    const { hop, writer, archive } = this;
    if (stageOf(hop.job) < STAGE.linking) return { end: 'waiting', stage: STAGE.linking, checkpoint: {} };
    const targets = await findLinkTargets(hop, links.slice(saved.handled), archive.plan.taskStarts ?? []);
    const { isPaused, handled } = await this.each(links, saved, (link) =>
      writer.copyLink(link, targets.get(link.target)),
    );
    return isPaused ? { end: 'paused', checkpoint: { handled } } : { end: 'done' };
  }

  private segmentWriter(split: SplitStream, containers: Containers | undefined): SegmentWriter {
    const { hop, writer, archive } = this;
    return new SegmentWriter(
      hop,
      (info) => (containers?.opens(info) ? containers.stager : writer),
      split,
      archive.isOneStream,
    );
  }

  /** Handles entries until one gives false or the time is up, and leaves no write under way. */
  private async each(
    entries: PlannedEntry[],
    { handled = 0 }: StepCheckpoint,
    handle: (entry: PlannedEntry) => Promise<unknown>,
  ): Promise<{ handled: number; isPaused: boolean }> {
    const { hop, writer } = this;
    let isPaused = false;
    try {
      for (const entry of entries.slice(handled)) {
        hop.signal.throwIfAborted();
        if ((await handle(entry)) === false) break;
        handled++;
        await hop.results.flushIfFull();
        isPaused = hop.millisecondsLeft() <= 0;
        if (isPaused) break;
      }
    } finally {
      await writer.pool.settle();
    }
    await writer.pool.drain();
    return { handled, isPaused };
  }
}
