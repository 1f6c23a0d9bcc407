// Reads an archive that has no directory to its end, and writes nothing. Two things can be known only so: whether a
// checksum after the entries is right, and where inner archives may unpack to.
import { ArchiveError, type EntryReader, type OpenEntry } from '../../../archive/index.js';
import type { Problem } from '../../../contract/index.js';
import type { SavedLandings } from '../../jobs/record.js';
import { earliestTaint, type Taint } from '../../jobs/results.js';
import { NameLog } from '../../nested/name-log.js';
import { noteOf } from '../../output/writer.js';
import type { Hop, HopEnd } from '../../tasks/hop.js';
import { placing } from '../reading/placing.js';

/** What a first read found out about an archive whose checksum comes after its entries. */
export interface Verdict {
  /** A checksum is wrong, so the entries from here on must not be written. */
  taint?: Taint | undefined;
  /** The archive ends before its checksum. Its whole entries may be written, but must not replace anything. */
  unverified?: Problem | undefined;
}

export interface LookAheadState {
  reader: unknown;
  entries: number;
  bytes: number;
  /** How many chunks of names are stored. A look that an earlier release began has kept none. */
  names?: number | undefined;
}

interface Findings {
  verdict: Verdict;
  landings: SavedLandings | undefined;
}

interface Looking {
  saved: LookAheadState | undefined;
  /** Whether the content is read too. */
  verifies: boolean;
  /** Whether the reader has warned that no checksum covers some entries. */
  isUnverified(): boolean;
  /** Whether the hop has done work before the look, which a pause must then save. */
  hasAdvanced: boolean;
}

/** A hop that pauses has a `LookAheadState` as its checkpoint. */
export async function lookAhead(
  hop: Hop,
  reader: EntryReader,
  { saved, verifies, isUnverified, hasAdvanced }: Looking,
): Promise<Findings | HopEnd> {
  const { nesting } = hop.job.plan;
  const keepsNames = nesting && (!saved || saved.names !== undefined);
  const names = keepsNames ? await NameLog.open(hop.scratch, nesting, saved?.names) : undefined;
  const place = placing(hop.services.config.settings, nesting, hop.job.workflow?.stripComponents);
  const counts = { entries: saved?.entries ?? 0, bytes: saved?.bytes ?? 0 };
  let entry: OpenEntry | undefined;
  const readPiece = async (open: OpenEntry): Promise<void> => {
    // If the fault spoils more than this entry, `next` throws it again.
    const bytes = await open
      .read()
      .catch((error: unknown) => (error instanceof ArchiveError ? undefined : Promise.reject(error)));
    counts.bytes += bytes?.length ?? 0;
    if (!bytes) entry = undefined;
    // Bytes that come only after the time is up do not count: replaying the stream took the whole invocation.
    hasAdvanced ||= bytes?.length === 0 || hop.millisecondsLeft() > 0;
  };
  try {
    for (;;) {
      hop.signal.throwIfAborted();
      if (entry) await readPiece(entry);
      else if (await reader.advance?.()) hasAdvanced = true;
      else {
        const next = await reader.next();
        if (!next) return { verdict: {}, landings: names?.end() };
        // An entry that a pause fell in comes again.
        if (next.info.index >= counts.entries) await names?.add(place(next.info));
        counts.entries = next.info.index + 1;
        entry = verifies ? next : undefined;
        if (entry) await readPiece(entry);
        else hasAdvanced ||= hop.millisecondsLeft() > 0;
      }
      if (verifies) hop.progress.position = Math.floor(reader.position / 2);
      await hop.checkLimits({ ...counts, position: 0 });
      if (hop.millisecondsLeft() > 0) continue;
      if (!hasAdvanced) return { end: 'overran' };
      const checkpoint: LookAheadState = { reader: await reader.checkpoint(), ...counts, names: await names?.save() };
      return { end: 'paused', checkpoint };
    }
  } catch (error) {
    if (!(error instanceof ArchiveError)) throw error;
    const note = noteOf(error);
    const verdict = { taint: earliestTaint([note]), unverified: isUnverified() ? note.error : undefined };
    return { verdict, landings: names?.end() };
  }
}
