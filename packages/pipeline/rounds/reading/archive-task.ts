import {
  type ByteSource,
  type EntryReader,
  type ExtentEntry,
  type ListedEntry,
  type ReadContext,
  type ReadRequest,
  readWhole,
  SplitStream,
} from '../../../archive/index.js';
import { pinnedSource } from '../../intake/source.js';
import { IndexSet } from '../../jobs/compact.js';
import { isLaterSegment, type PlannedEntry } from '../../jobs/entries.js';
import { failed, lineFromHeader, skipped } from '../../jobs/lines.js';
import type { PlanFile } from '../../jobs/plan-files.js';
import { noteOf } from '../../jobs/results.js';
import { Scratch } from '../../jobs/scratch.js';
import { EntryLog } from '../../output/entry-log.js';
import { Targets } from '../../output/targets.js';
import { asArchiveError } from '../../runtime/errors.js';
import type { Hop } from '../../tasks/hop.js';
import { contextOf, formatOf, type Reading } from './reading.js';

/** The entries that a reader is asked for. Undefined asks for the whole archive, in order. */
export type ListedOrAll = PlannedEntry[] | undefined;

export type Listener = Pick<ReadContext, 'warn' | 'reachedEnd' | 'onDiscarded'>;

/** A job's archive, as its plan describes it, for one hop of one task. */
export class ArchiveTask {
  readonly source: ByteSource;
  readonly context: Omit<ReadContext, 'warn'>;
  readonly targets: Targets;
  readonly log: EntryLog;

  constructor(
    readonly hop: Hop,
    readonly plan: PlanFile,
    readonly reading: Reading,
  ) {
    const { services, job, signal, millisecondsLeft } = hop;
    const { first, openVolume } = pinnedSource(hop, plan.volumes, hop);
    this.source = first;
    this.context = { ...contextOf(hop, plan.options, reading), signal, millisecondsLeft, openVolume };
    this.targets = new Targets(services, job, plan);
    this.log = new EntryLog(hop);
  }

  /** Whether all entries lie in one split stream. Otherwise each large entry is a stream of its own. */
  get isOneStream(): boolean {
    return this.plan.streams?.some(({ entry }) => entry === undefined) ?? false;
  }

  /**
   * The entries of the task's list that must be read, or undefined if the plan has no lists. They are the same on every
   * hop, as a reader's checkpoint needs. The first hop logs the others.
   */
  async entriesToRead(list: PlannedEntry[]): Promise<ListedOrAll> {
    const { hop, plan, isOneStream } = this;
    if (plan.fault && hop.task === 0) hop.results.add({ error: plan.fault });
    if (!hop.job.plan.listed) return undefined;
    const duplicates = new IndexSet(plan.duplicates);
    const toRead: PlannedEntry[] = [];
    for (const info of list) {
      const known =
        !info.excluded && duplicates.has(info.index) ? skipped(info, 'duplicate') : lineFromHeader(info, hop.job);
      const problem = known ? undefined : (this.targets.objectionTo(info) ?? plan.fault);
      const entry = known ?? (problem && failed(info, problem));
      // Some formats keep a symlink's target in its data.
      if (!entry || (entry.reason === 'symlink' && !info.problem && !isOneStream)) toRead.push(info);
      else if (hop.checkpoint === undefined && !isLaterSegment(info)) {
        this.log.add(info, entry);
        await hop.results.flushIfFull();
      }
    }
    return toRead;
  }

  /** If the archive is too damaged to open, this logs why and gives undefined. */
  async openReader(request: ReadRequest, listener: Listener): Promise<EntryReader | undefined> {
    const { layout, whole } = this.plan;
    try {
      if (whole) return readWhole(this.source, whole, request.checkpoint);
      const format = await formatOf(layout, this.reading);
      return await format.read(this.source, layout, { ...this.context, ...listener }, request);
    } catch (error) {
      return void this.hop.results.add(noteOf(asArchiveError(error)));
    }
  }

  /** The entries that lie in split streams, a list for each stream. */
  byStream(entries: readonly PlannedEntry[]): ExtentEntry[][] {
    const groups = new Map<number, ExtentEntry[]>();
    for (const entry of entries.filter((listed): listed is ExtentEntry => listed.extent !== undefined)) {
      const key = this.isOneStream ? 0 : entry.index;
      if (!groups.get(key)?.push(entry)) groups.set(key, [entry]);
    }
    return [...groups.values()];
  }

  /** The split stream that holds an entry, or with no entry, the whole archive. */
  async streamOf(listed?: ListedEntry): Promise<SplitStream> {
    const { hop, plan, source } = this;
    const entry = this.isOneStream ? undefined : listed;
    // The planner has given all the warnings that this can meet.
    const context = { ...this.context, warn: (): void => {} };
    const stream = await (await formatOf(plan.layout, this.reading)).locate?.(source, plan.layout, context, entry);
    if (!stream) throw new Error('The plan splits a stream that the archive does not have.');
    // A stored entry needs no survey, and so has no state.
    const state = plan.streams?.find((other) => other.entry?.index === entry?.index)?.state ?? { name: '', pieces: 0 };
    return new SplitStream(stream, state, new Scratch(hop.services, hop.job.id, plan.notes ?? ''), context);
  }
}
