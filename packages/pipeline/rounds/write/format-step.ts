// The step of a task in which the format reads its entries. Most tasks have no other.
import {
  ArchiveError,
  capabilitiesOf,
  type EntryReader,
  type ReadContext,
  type ReadRequest,
} from '../../../archive/index.js';
import type { PlannedEntry } from '../../jobs/plan-files.js';
import { MAX_WARNINGS } from '../../jobs/problems.js';
import type { SavedLandings } from '../../jobs/record.js';
import { Containers } from '../../nested/opener.js';
import { sharesPrefix } from '../../output/ownership.js';
import { EntryWriter, type ExtractHop, noteOf } from '../../output/writer.js';
import type { HopEnd } from '../../tasks/hop.js';
import { Checker } from '../check/checker.js';
import { type LookAheadState, lookAhead } from '../check/look-ahead.js';
import type { PlannedArchive } from '../reading/archive-task.js';
import { type ExtractCheckpoint, Extraction } from '../reading/feeder.js';

interface FormatCheckpoint extends Partial<ExtractCheckpoint> {
  /** Present while the task looks ahead. */
  verifying?: LookAheadState | undefined;
  /** Null while no inner archive has needed them. Absent in the checkpoints of earlier releases. */
  landings?: SavedLandings | null | undefined;
}

/** With no entries, the whole archive is read in order. */
export async function readWithFormat(
  hop: ExtractHop,
  archive: PlannedArchive,
  entries: PlannedEntry[] | undefined,
  checkpoint: FormatCheckpoint,
  hasAdvanced: boolean,
): Promise<HopEnd> {
  const { job, results } = hop;
  const { verifying, ...saved } = checkpoint;
  const hasBegun = saved.reader !== undefined || saved.skipTo !== undefined;
  // Under a shared prefix, a file that has been replaced cannot be given back when the checksum turns out wrong. An
  // inner archive has been verified by its check.
  const verifies =
    !hasBegun && !job.parent && sharesPrefix(job) && capabilitiesOf(archive.plan.layout.format).verifiesAfterEntries;
  // An earlier release opened inner archives as it met them, so the finisher needs the landings for those too.
  const hasOpenedBlindly = saved.reader !== undefined && saved.landings === undefined;
  const lacksLandings = job.plan.nesting && !job.plan.checks && !archive.plan.landings && !saved.landings;
  const looksAhead = verifies || (lacksLandings && (saved.skipTo !== undefined || hasOpenedBlindly));
  if (looksAhead) {
    const warnings = new Set<string>();
    const looking = { saved: verifying, verifies, hasAdvanced, isUnverified: () => warnings.has('unverified') };
    const request = { entries, checkpoint: verifying?.reader };
    const found = await withReader(hop, archive, request, { warn: ({ code }) => warnings.add(code) }, (reader) =>
      lookAhead(hop, reader, looking),
    );
    if ('checkpoint' in found) return { ...found, checkpoint: { ...saved, verifying: found.checkpoint } };
    if ('end' in found) return found;
    saved.landings = found.landings;
    if (verifies) saved.verdict = found.verdict;
    if (verifies) results.add({ verifiedFirst: true });
    if (hasOpenedBlindly && found.landings) results.add({ landings: found.landings });
  }

  const end = await extract(hop, archive, entries, saved, hasAdvanced || looksAhead === true);
  if (!('checkpoint' in end)) return end;
  const next: FormatCheckpoint = { ...(end.checkpoint as ExtractCheckpoint), landings: saved.landings ?? null };
  const startsOver = next.reader === undefined && hop.millisecondsLeft() > 0;
  return startsOver ? readWithFormat(hop, archive, entries, next, true) : { ...end, checkpoint: next };
}

function extract(
  hop: ExtractHop,
  archive: PlannedArchive,
  entries: PlannedEntry[] | undefined,
  saved: FormatCheckpoint,
  hasAdvanced: boolean,
): Promise<HopEnd> {
  const { job, results } = hop;
  let warnings = 0;
  const warn: ReadContext['warn'] = (warning) => {
    if (warnings++ < MAX_WARNINGS) results.add({ warning });
  };
  const reachedEnd = (): void => void (entries || results.add({ reachedEnd: true }));
  // An inner archive counts in its check, and an upload with no directory is held to the limits by its own reader.
  // Unchanged files have been counted, though a solid block may hold them.
  const countsDiscarded = job.plan.checks || (entries && !job.parent && !hop.unchanged);
  const onDiscarded = (bytes: number): void => {
    if (countsDiscarded) hop.progress.discarded = (hop.progress.discarded ?? 0) + bytes;
  };
  const writer = job.plan.checks ? new Checker(hop) : new EntryWriter(hop);
  const containers = job.plan.checks ? undefined : Containers.of(writer, archive, saved.landings ?? undefined);
  return withReader(hop, archive, { entries, checkpoint: saved.reader }, { warn, reachedEnd, onDiscarded }, (reader) =>
    new Extraction(hop, reader, { writer, containers }, saved, hasAdvanced).run(),
  );
}

async function withReader<End>(
  hop: ExtractHop,
  archive: PlannedArchive,
  request: ReadRequest,
  listener: Pick<ReadContext, 'warn' | 'reachedEnd' | 'onDiscarded'>,
  read: (reader: EntryReader) => Promise<End>,
): Promise<End | { end: 'done' }> {
  let reader: EntryReader;
  try {
    reader = await archive.read(request, listener);
  } catch (error) {
    if (!(error instanceof ArchiveError)) throw error;
    hop.results.add(noteOf(error));
    return { end: 'done' };
  }
  try {
    return await read(reader);
  } finally {
    await reader.close().catch(() => undefined);
  }
}
