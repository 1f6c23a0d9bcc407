// The check of an archive that has no directory, as the first step of the task that writes it. That task is the only
// one, so a round of its own would only add a plan and two invocations. The look finds out whether a checksum after the
// entries is right, and where inner archives may unpack to.
import type { OpenEntry } from '../../../archive/index.js';
import type { SavedCollisions } from '../../jobs/record.js';
import { earliestTaint, noteOf } from '../../jobs/results.js';
import { asArchiveError } from '../../runtime/errors.js';
import type { Step } from '../../tasks/steps.js';
import type { ArchiveTask, ListedOrAll } from '../reading/archive-task.js';
import type { Verdict } from '../reading/feeder.js';
import { placing } from '../reading/placing.js';
import type { NameCollector } from '../reading/reading.js';
import { noteAdvance, type Visitor, walk } from '../reading/walk.js';

export interface LookAheadState {
  reader: unknown;
  entries: number;
  bytes: number;
  /** How many chunks of names are stored. A look that an earlier release began has kept none. */
  names?: number | undefined;
}

/** Reads the archive to its end, and with `verifies` its content too. Gives undefined if it cannot be opened. */
export async function* lookAhead(
  task: ArchiveTask,
  entries: ListedOrAll,
  state: { verifying?: LookAheadState | undefined },
  verifies: boolean,
): Step<{ verdict: Verdict; collisions: SavedCollisions | undefined } | undefined> {
  const { hop, reading } = task;
  const saved = state.verifying;
  const warnings = new Set<string>();
  const request = { entries, checkpoint: saved?.reader };
  const reader = await task.openReader(request, { warn: ({ code }) => warnings.add(code) });
  if (!reader) return undefined;
  const place = placing(hop, reading.inner);
  const counts = { entries: saved?.entries ?? 0, bytes: saved?.bytes ?? 0 };
  let names: NameCollector | undefined;
  let entry: OpenEntry | undefined;
  const visitor: Visitor = {
    get isInEntry() {
      return entry !== undefined;
    },
    async begin(next) {
      // An entry that a pause fell in comes again.
      if (next.info.index >= counts.entries) await names?.log(place(next.info));
      counts.entries = next.info.index + 1;
      entry = verifies ? next : undefined;
      await this.readPiece();
      return true;
    },
    async readPiece() {
      // If a fault spoils more than this entry, the reader throws it again.
      const bytes = await entry?.read().catch((error: unknown) => void asArchiveError(error));
      counts.bytes += bytes?.length ?? 0;
      if (!bytes) entry = undefined;
      noteAdvance(hop, bytes);
    },
    noteProgress() {
      if (verifies) hop.progress.position = Math.floor(reader.position / 2);
      return hop.checkLimits({ ...counts, position: 0 });
    },
    async save() {
      if (hop.hasAdvanced)
        state.verifying = { reader: await reader.checkpoint(), ...counts, names: await names?.save() };
    },
  };
  try {
    if (!saved || saved.names !== undefined) names = await reading.inner?.openNameLog(hop.scratch, saved?.names);
    yield* walk(hop, reader, visitor);
    return { verdict: {}, collisions: names?.end() };
  } catch (error) {
    const note = noteOf(asArchiveError(error));
    const verdict = { taint: earliestTaint([note]), unverified: warnings.has('unverified') ? note.error : undefined };
    return { verdict, collisions: names?.end() };
  } finally {
    await reader.close().catch(() => undefined);
  }
}
