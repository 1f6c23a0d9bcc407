// The steps of a check for what no format's reader verifies by itself.
import { type EntryReader, readWhole, sliceSource } from '../../../archive/index.js';
import type { PlannedEntry } from '../../jobs/plan-files.js';
import type { ExtractHop } from '../../output/writer.js';
import type { HopEnd } from '../../tasks/hop.js';
import type { PlannedArchive } from '../reading/archive-task.js';
import { Extraction } from '../reading/feeder.js';
import { byStream, type ExtractStep } from '../write/split-steps.js';
import { Checker } from './checker.js';

export function checkSteps(
  hop: ExtractHop,
  archive: PlannedArchive,
  entries: PlannedEntry[],
  task: number,
): ExtractStep[] {
  const steps = byStream(archive, entries).map(
    (stream): ExtractStep =>
      async (...at) => {
        const split = await archive.streamOf(stream[0]);
        // Content with headers has been verified by its survey, or has no checksum.
        if (!('entry' in split.stream.content)) return { end: 'done' };
        return check(hop, split.read(stream, at[0].reader), split.expectedCrc32, at);
      },
  );
  const { info, place } = hop.job.parent?.archive ?? {};
  if (info?.crc32 === undefined || !place || 'staged' in place) return steps;

  // Nothing has read an archive that lies in place, so each task sums a slice of it for the outer archive's CRC-32.
  const { crc32: expected, ...container } = info;
  const { source } = archive;
  const { length: count } = hop.job.tasks;
  const [from = 0, to = 0] = [task, task + 1].map((number) => Math.floor((number / count) * source.size));
  const slice: PlannedEntry = { ...container, segment: { number: task, count, firstPart: 0, parts: 0 } };
  // The slice is not content, and so must not count towards the limits.
  const uncounted: ExtractHop = Object.create(hop, { progress: { get: () => ({ ...hop.progress }) } });
  const sumSlice: ExtractStep = (...at) =>
    check(uncounted, readWhole(sliceSource(source, from, to - from), slice, at[0].reader), expected, at);
  return [...steps, sumSlice];
}

async function check(
  hop: ExtractHop,
  reader: EntryReader,
  expected: number | undefined,
  at: Parameters<ExtractStep>,
): Promise<HopEnd> {
  try {
    return await new Extraction(hop, reader, { writer: new Checker(hop, expected) }, ...at).run();
  } finally {
    await reader.close().catch(() => undefined);
  }
}
