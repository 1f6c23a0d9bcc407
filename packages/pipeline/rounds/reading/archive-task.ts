import {
  type ByteSource,
  type EntryReader,
  type ListedEntry,
  type ReadContext,
  type ReadRequest,
  readWhole,
  SplitStream,
} from '../../../archive/index.js';
import type { PlanFile } from '../../jobs/plan-files.js';
import { Scratch } from '../../jobs/scratch.js';
import { formatOf, plannedContext, sourceOf } from '../../nested/reading.js';
import type { Hop } from '../../tasks/hop.js';

/** A job's archive, as its plan describes it, for one hop. */
export class PlannedArchive {
  readonly source: ByteSource;
  readonly context: Omit<ReadContext, 'warn'>;

  constructor(
    private readonly hop: Hop,
    readonly plan: PlanFile,
  ) {
    const { services, job, signal, millisecondsLeft } = hop;
    this.source = sourceOf(services, job, { signal, millisecondsLeft });
    this.context = plannedContext(services, job, plan, { signal, millisecondsLeft });
  }

  /** Whether all entries lie in one split stream. Otherwise each large entry is a stream of its own. */
  get isOneStream(): boolean {
    return this.plan.streams?.some(({ entry }) => entry === undefined) ?? false;
  }

  async read(
    request: ReadRequest,
    listener: Pick<ReadContext, 'warn' | 'reachedEnd' | 'onDiscarded'>,
  ): Promise<EntryReader> {
    const { layout, whole } = this.plan;
    if (whole) return readWhole(this.source, whole, request.checkpoint);
    return (await formatOf(this.hop.job, layout)).read(this.source, layout, { ...this.context, ...listener }, request);
  }

  /** The split stream that holds an entry, or with no entry, the whole archive. */
  async streamOf(listed?: ListedEntry): Promise<SplitStream> {
    const { hop, plan, source } = this;
    const entry = this.isOneStream ? undefined : listed;
    // Whatever there was to warn of, the planner has met.
    const context = { ...this.context, warn: (): void => {} };
    const stream = await (await formatOf(hop.job, plan.layout)).locate?.(source, plan.layout, context, entry);
    if (!stream) throw new Error('The plan splits a stream that the archive does not have.');
    // A stored entry needs no survey, and so has no state.
    const { state = { name: '', pieces: 0 } } =
      plan.streams?.find((other) => other.entry?.index === entry?.index) ?? {};
    return new SplitStream(stream, state, new Scratch(hop.services, hop.job.id, plan.notes ?? ''), context);
  }
}
