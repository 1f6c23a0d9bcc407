import { capabilitiesOf } from '../../../archive/index.js';
import type { SavedCollisions } from '../../jobs/record.js';
import { HardLinks } from '../../output/links.js';
import { sharesPrefix } from '../../output/ownership.js';
import type { OutputWriter } from '../../output/writer.js';
import type { Step } from '../../tasks/steps.js';
import { type LookAheadState, lookAhead } from '../check/look-ahead.js';
import type { ArchiveTask, ListedOrAll } from '../reading/archive-task.js';
import { type FeedState, feedFromFormat } from '../reading/feeder.js';

export interface FormatState extends FeedState {
  /** Present while the task looks ahead. */
  verifying?: LookAheadState | undefined;
  /** The collisions of inner archives. Null while none has needed them, and absent if an earlier release paused. */
  landings?: SavedCollisions | null | undefined;
}

/** Writes the entries that the format reads. An archive with no directory may have to be looked through first. */
export async function* writeFromFormat(
  task: ArchiveTask,
  writer: OutputWriter,
  entries: ListedOrAll,
  state: FormatState,
): Step {
  const { hop, plan, reading } = task;
  // A check has counted these bytes, and an archive with no directory is held to the limits by its own reader.
  // Unchanged files have been counted too, though a solid block may hold them.
  const countsDiscarded = entries !== undefined && !reading.gate && !writer.unchanged;
  while (yield* lookAheadIfNeeded(task, entries, state)) {
    state.landings ??= null;
    const inner = reading.inner?.openSink(writer, task.context, plan.layout, state.landings ?? plan.landings);
    const sinks = { files: writer, links: new HardLinks(writer), inner, countsDiscarded };
    if (yield* feedFromFormat(task, entries, sinks, state)) return;
    hop.hasAdvanced = true;
    yield {};
  }
}

/** Gives false if the archive cannot be opened. */
async function* lookAheadIfNeeded(task: ArchiveTask, entries: ListedOrAll, state: FormatState): Step<boolean> {
  const { hop, plan, reading } = task;
  const hasBegun = state.reader !== undefined || state.skipTo !== undefined;
  // Under a shared prefix, a file that has been replaced cannot be given back when the checksum turns out wrong.
  const isAtRisk = sharesPrefix(hop.job) && capabilitiesOf(plan.layout.format).verifiesAfterEntries;
  const verifies = isAtRisk && !hasBegun && !reading.gate;
  // An earlier release opened inner archives as it met them, so the finisher needs the collisions for those too.
  const hasOpenedBlindly = state.reader !== undefined && state.landings === undefined;
  const lacksCollisions = reading.inner && !plan.landings && !state.landings;
  if (!verifies && !(lacksCollisions && (state.skipTo !== undefined || hasOpenedBlindly))) return true;
  const found = yield* lookAhead(task, entries, state, verifies);
  if (!found) return false;
  hop.hasAdvanced = true;
  Object.assign(state, { verifying: undefined, landings: found.collisions }, verifies && { verdict: found.verdict });
  if (verifies) hop.results.add({ verifiedFirst: true });
  if (hasOpenedBlindly && found.collisions) hop.results.add({ landings: found.collisions });
  return true;
}
