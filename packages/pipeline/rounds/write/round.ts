import { failed, settledByHeader, skipped } from '../../jobs/entries.js';
import { IndexSet } from '../../jobs/index-set.js';
import { isLaterSegment, type PlannedEntry, readPlanFile, readTaskList } from '../../jobs/plan-files.js';
import type { Scratch } from '../../jobs/scratch.js';
import { Output } from '../../output/targets.js';
import { UnchangedFiles } from '../../output/unchanged.js';
import { EntryWriter, type ExtractHop } from '../../output/writer.js';
import type { HopEnd, TaskWork } from '../../tasks/hop.js';
import { checkSteps } from '../check/round.js';
import { PlannedArchive } from '../reading/archive-task.js';
import { readWithFormat } from './format-step.js';
import { type ExtractStep, type StepCheckpoint, splitSteps } from './split-steps.js';

export function prepareExtraction(scratch: Scratch, task: number): TaskWork {
  const inputs = Promise.all([readPlanFile(scratch), readTaskList(scratch, task)]);
  inputs.catch(() => undefined);
  return async (plain) => {
    const [plan, list] = await inputs;
    const hop: ExtractHop = Object.assign(plain, { output: new Output(plain.services, plain.job, plan) });
    const archive = new PlannedArchive(hop, plan);
    if (plan.fault && task === 0) hop.results.add({ error: plan.fault });
    const { listed, checks } = hop.job.plan;
    const entries = listed ? await entriesToRead(hop, archive, list) : undefined;
    if (hop.job.workflow?.skipUnchanged && !checks) hop.unchanged = new UnchangedFiles(hop, hop.output, entries);
    const run = (some: typeof entries, hasAdvanced = false): Promise<HopEnd> =>
      runSteps(hop, stepsOf(hop, archive, some, task), hasAdvanced);
    return entries && hop.unchanged ? withoutUnchanged(hop, hop.unchanged, entries, run) : run(entries);
  };
}

/** Most tasks have one step, in which the format reads their entries. */
function stepsOf(
  hop: ExtractHop,
  archive: PlannedArchive,
  entries: PlannedEntry[] | undefined,
  task: number,
): ExtractStep[] {
  const { checks } = hop.job.plan;
  const whole = entries?.filter(
    ({ extent, target, inPlace }) => !extent && target === undefined && (checks || !inPlace),
  );
  const read: ExtractStep = (saved, hasAdvanced) => readWithFormat(hop, archive, whole, saved, hasAdvanced);
  const more = checks ? checkSteps(hop, archive, entries ?? [], task) : splitSteps(hop, archive, entries ?? []);
  return [...(whole?.length === 0 ? [] : [read]), ...more];
}

/** The first hop decides which entries stay unread, since a reader's checkpoint needs the same entries on every hop. */
async function withoutUnchanged(
  hop: ExtractHop,
  unchanged: UnchangedFiles,
  entries: PlannedEntry[],
  run: (changed: PlannedEntry[], hasAdvanced: boolean) => Promise<HopEnd>,
): Promise<HopEnd> {
  const writer = new EntryWriter(hop);
  const unread = hop.checkpoint
    ? new IndexSet((hop.checkpoint as { unread: Uint8Array }).unread)
    : await unchanged.findUnread((info, kept) => writer.keep(info, kept));
  const end = await run(
    entries.filter(({ index }) => !unread.has(index)),
    !hop.checkpoint,
  );
  return 'checkpoint' in end ? { ...end, checkpoint: { ...(end.checkpoint as object), unread: unread.bytes } } : end;
}

async function runSteps(hop: ExtractHop, steps: ExtractStep[], hasAdvanced: boolean): Promise<HopEnd> {
  const { step: first = 0, ...saved } = (hop.checkpoint ?? {}) as StepCheckpoint & { step?: number };
  for (const [step, run] of [...steps.entries()].slice(first)) {
    const end = await run(step === first ? saved : {}, hasAdvanced || step > first);
    if ('checkpoint' in end) return { ...end, checkpoint: { ...(end.checkpoint as object), step } };
    if (end.end !== 'done') return end;
  }
  return { end: 'done' };
}

/** Gives the same entries on every hop, as a reader's checkpoint needs. The first hop also logs those that it leaves out. */
async function entriesToRead(hop: ExtractHop, archive: PlannedArchive, list: PlannedEntry[]): Promise<PlannedEntry[]> {
  const { job, progress, results } = hop;
  const { fault } = archive.plan;
  const duplicates = new IndexSet(archive.plan.duplicates);
  const { isOneStream } = archive;
  const toRead: PlannedEntry[] = [];
  for (const info of list) {
    const duplicate = !info.excluded && duplicates.has(info.index);
    const settled = duplicate ? skipped(info, 'duplicate') : settledByHeader(info, job);
    const problem = settled ? undefined : (hop.output.objectionTo(info) ?? fault);
    const entry = settled ?? (problem && failed(info, problem));
    // Some formats keep a symlink's target in its data.
    if (!entry || (entry.reason === 'symlink' && !info.problem && !isOneStream)) toRead.push(info);
    else if (hop.checkpoint === undefined && !isLaterSegment(info)) {
      results.add({ index: info.index, entry });
      progress.entries++;
      await results.flushIfFull();
    }
  }
  return toRead;
}
